"""The population model of de la Mare (2017). See docs/scaa-model.md and docs/other-models.md.

`curves` and `life_history` hold the formulas, written once for any `Operations`. SLA trials
evaluate the formulas on arrays of replicates, and `mse.scaa` evaluates them on arrays and on
symbolic expressions. For trials, `from_draws` derives each replicate's biology, and `population`
projects the numbers through the years.

Equation numbers, such as A.3, are those of the paper's appendix.
"""
