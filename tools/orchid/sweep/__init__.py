"""Many emulations: a grid of settings, each with several seeds."""
