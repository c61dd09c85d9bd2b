"""Our numbers beside those of the IWC's program and of Witting (2017). See docs/validation.md."""
