"""Publishing stored readings to an MQTT broker."""
