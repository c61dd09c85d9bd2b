"""The model in plain Python, one replicate at a time, to be read beside its equations.

Read the modules in this order. Each equation is stated where it is computed, and the fast code
that runs trials cites the same numbers.

    plain_population   (M1) to (M18)    a year, density dependence, and what a trial changes
                       (M32) to (M35)   uncertain catches, die-offs, and an MSYR of the mature
    plain_surveys      (M19) to (M24)   an estimate and its CV
    plain_trial        (M25) to (M28)   need, limits, overdue surveys, and the closed loop
    plain_visitors     (M29) to (M31)   visitors from a neighbouring stock
    plain_hunters      (M36) to (M38)   agreed limits, unused strikes and carryover
    plain_statistics   D, R and N

These modules share only their inputs with the fast code: a trial's settings, the conditioned draws
and the streams of random numbers. Tests check that the two versions agree, with every setting
varied.
"""
