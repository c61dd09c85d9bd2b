"""Drawing each replicate's parameters from their posterior, given the catches and surveys.

`posterior` is the way in. It poses a `problem`, whose `prior` and `likelihood` are sampled by
`rejection` or, where that starves, by `tempering`. `solving` finds the past of each draw.
`given_draws` reads draws from a file instead. See docs/conditioning.md.
"""
