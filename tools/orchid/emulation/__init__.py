"""Runs a design in the emulator, with a gateway at its sinks."""
