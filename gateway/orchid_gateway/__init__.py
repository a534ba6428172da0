"""Takes readings from sinks and keeps them."""
