"""Benchmarks: `python -m benchmarks` from the checkout."""
