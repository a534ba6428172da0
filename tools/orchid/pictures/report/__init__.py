"""The report of an emulation: one HTML file that needs nothing else."""
