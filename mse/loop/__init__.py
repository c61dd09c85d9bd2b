"""The closed loop: population, surveys and SLA, stepped together block by block."""
