"""Drawing each replicate's parameters from their posterior, given the catches and surveys."""
