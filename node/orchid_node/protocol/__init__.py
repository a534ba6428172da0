"""The protocol core. It does no I/O: a driver hands it time and frames."""
