"""Finding, loading, identifying, checking and calling SLAs."""
