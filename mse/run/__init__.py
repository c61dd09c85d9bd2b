"""Running SLAs over trials, and storing the results in a folder.

`run_plan` (runner.py) carries out a `Plan` (plan.py). The replicates that the folder lacks become
tasks (tasks.py) for the workers (workers.py), and each task simulates a `Batch` (batch.py).
store.py and manifest.py write the folder's files, and stored_results.py reads them. verdicts.py
judges the results against the conservation objective.
"""
