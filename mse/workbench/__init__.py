"""Tools for the developer of an SLA, to create, check, tune, compare and apply the SLA.

Each command has its own module. search.py has the code that the parameter searches share, and
measures.py summarises performance statistics over replicates.
"""
