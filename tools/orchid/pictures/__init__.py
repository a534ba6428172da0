"""Drawings of a plan, and the report of an emulation."""
