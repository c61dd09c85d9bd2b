"""Conditioning: draws each replicate's parameters from the posterior, given catches and surveys.

The entry point is the module `posterior`. The module `problem` collects the settings and data that
determine a trial's posterior, and `prior` and `likelihood` evaluate samples. The sampler is in
`rejection`, with `tempering` as the alternative when too few samples would be accepted. `solving`
finds the past trajectory of each sample.

Parameter values can instead come from a user's file. `draws_table` and `par_file` read the file,
`given_draws` holds the values, and `draws_checks` checks them against a trial. See
docs/conditioning.md.
"""
