"""The built-in strike limit algorithms, found through the `mse.slas` entry points.

Each family is one file. To check one against its equations, read its twin in plain Python, such as
`plain_witting` for `witting`; the tests hold each pair together. The fast versions are put together
from the compiled steps in `pieces`.

Each registered class declares its own `version`, which identifies it in results folders. Raise it
when any digit of the limits changes, with any parameters, and pin the new digits in the tests.
"""
