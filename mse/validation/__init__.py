"""Comparing our results with published ones and with the IWC's program. See docs/validation.md."""
