"""The built-in strike limit algorithms, found through the `mse.slas` entry points.

Each family of SLAs is one file. To check an SLA against its equations, read its plain Python
version, such as `plain_witting` for `witting`. Tests check that each pair agrees. The fast versions
are put together from the compiled steps in `pieces`.

Each registered class declares its own `version`, which identifies it in results folders. Increase
the version if any limit changes at all, for any parameters, and record the new results in the
tests.
"""
