"""Running SLAs over trials, and the results folder.

A `Plan` (plan.py) is carried out by `run_plan` (runner.py). The replicates that the folder lacks
become tasks (tasks.py) for the workers (workers.py), each of which runs a `Batch` (batch.py). The
folder's files are in store.py and manifest.py, and stored_results.py reads them.
"""
