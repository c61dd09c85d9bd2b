"""What conditioning did: its sampler, its priors and posteriors, and its fit to the surveys."""
