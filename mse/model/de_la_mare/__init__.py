"""The population model of de la Mare (2017). See docs/scaa-model.md and docs/other-models.md.

`curves` and `life_history` hold the formulas, written once for any `Operations`. SLA trials run
them on arrays of replicates, and `mse.scaa` on arrays and on symbols. For trials, `from_draws`
gives each replicate its biology, and `herd` steps it through the years.

Equation numbers, such as A.3, are those of the paper's appendix.
"""
