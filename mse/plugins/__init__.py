"""Finding, loading, identifying, checking and calling SLAs.

finding.py turns what a user gives into an `SLASpec` (spec.py), which a `Caller` (calling.py) runs.
The package `kinds` has the subclass of `Caller` for each kind of SLA.
leaks.py checks an SLA on made-up surveys (histories.py) before any run.
"""
