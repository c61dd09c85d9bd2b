"""The files of the IWC's AWMP control program. See docs/iwc-files.md."""
