"""The operating model, its conditioning, the closed loop and the statistics. See docs/model.md.

Start with `reference`, which states and numbers each equation in plain Python. The other modules
compute the same things for many replicates at once, and cite those numbers:

    operating_model           the interface that every population model implements
    pella_tomlinson           the IWC's model; `de_la_mare` and `rmp` are the other two
    biology, aggregated       the IWC model's density dependence, and its yearly step
    conditioning, draws       each replicate's parameters
    past_deaths, environment  past catches and die-offs; future noise, events and changes
    world, sharing            the work that all SLAs share, and its cache keys
    surveys, calendar         estimates, need and overdue surveys
    visitors                  animals of a neighbouring stock, in trials that have them
    hunters                   agreed limits, unused strikes and carryover
    closed_loop               the years of management under an SLA
    statistics, summary       each replicate's results, and their percentiles
    catalogue                 the statistics by name, and how they are printed
"""
