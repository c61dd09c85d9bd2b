"""Read and write the files of the IWC's control program, which runs subsistence whaling trials.

See docs/iwc-files.md.
"""
