"""Small helpers that know nothing of whales."""
