"""Defaults that the command line shows without importing the rest."""

BAUD = 115_200
LOW_BATTERY_MV = 3300  # a lithium cell that is nearly empty
