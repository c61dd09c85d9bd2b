"""The model in plain Python, one replicate at a time, to be read beside its equations."""
