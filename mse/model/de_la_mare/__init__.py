"""The population model of de la Mare (2017). See docs/scaa-model.md and docs/second-model.md.

`curves`, `recruitment` and `life` hold the formulas, written once for any `Operations`. SLA trials
run them on arrays of replicates, and `mse.scaa` on arrays and on symbols.
"""
