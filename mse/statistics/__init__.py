"""The IWC's performance statistics, and their summaries over replicates."""
