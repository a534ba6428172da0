"""Runs the node code in virtual time. It knows physics only."""
