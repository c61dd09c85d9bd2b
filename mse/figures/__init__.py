"""Figures. Each is a function that draws on axes. Importing this imports matplotlib."""
