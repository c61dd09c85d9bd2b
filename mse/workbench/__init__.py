"""The jobs of an SLA's developer: start one, check it, tune it, compare it and apply it.

Each command has a module. The searches share search.py, and all share measures.py.
"""
