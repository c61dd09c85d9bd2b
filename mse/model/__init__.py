"""The operating model, its conditioning, the closed loop and the statistics. See docs/model.md.

Start with `reference`, which states and numbers each equation in plain Python. The other modules
compute the same things for many replicates at once, and cite those numbers:

    conditioning, draws       each replicate's parameters
    biology, collapsed        density dependence, and the yearly step
    environment               noise, events and changes in the future
    pella_tomlinson           those three set up for a trial; `de_la_mare` is the second model
    operating_model, world    what the closed loop needs of either, and what all SLAs share
    surveys, calendar         estimates, need and overdue surveys
    visitors                  animals of a neighbouring stock, in trials that have them
    closed_loop               the years of management under an SLA
    statistics, summary       each replicate's results, and their percentiles
    catalogue                 the statistics by name, and how they are printed
"""
