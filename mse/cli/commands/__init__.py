"""One module a subcommand: `run_trials.py` is `mse run-trials`."""
