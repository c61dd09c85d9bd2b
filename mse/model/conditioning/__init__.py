"""Conditioning: draws each replicate's parameters from the posterior, given catches and surveys.

The entry point is `posterior`. It reduces a trial to a `problem`, then samples the problem's
`prior` and `likelihood` by `rejection` or, if rejection would accept too few samples, by
`tempering`. `solving` finds the past trajectory of each draw.

Draws can instead come from a user's file: `draws_table` and `par_file` read them into the class of
`given_draws`, and `draws_checks` checks them against a trial. See docs/conditioning.md.
"""
