"""The interface that every SLA is written against, and how SLAs are found and called."""
