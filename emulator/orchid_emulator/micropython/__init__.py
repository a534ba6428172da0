"""Boards as real MicroPython processes, in lockstep with virtual time."""
