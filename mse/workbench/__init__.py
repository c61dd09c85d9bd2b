"""The SLA developer's jobs: start an SLA, check it, tune it, compare it and apply it."""
