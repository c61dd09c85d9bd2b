"""Planning a run, getting its tasks done, and the results folder. See docs/results.md."""
