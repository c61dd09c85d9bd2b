"""The built-in strike limit algorithms, found through the `mse.slas` entry points."""

# Each registered class declares its own `version`, which identifies it in results folders. Raise it
# when any digit of the limits changes, with any parameters, and pin the new digits in the tests.
