"""Small general-purpose helpers, which contain nothing specific to whales."""
