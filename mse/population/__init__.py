"""Operating models: the true population, which no SLA sees."""
