"""Plan and emulate ORCHID networks."""
