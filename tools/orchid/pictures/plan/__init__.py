"""Drawings of a plan. Importing the modules in here needs matplotlib."""
