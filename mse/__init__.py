"""Management strategy evaluation of strike limit algorithms."""
