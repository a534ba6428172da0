"""Benchmarks: the source of every measured figure."""
