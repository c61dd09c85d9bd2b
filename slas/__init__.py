"""The built-in strike limit algorithms, found through the `mse.slas` entry points."""
