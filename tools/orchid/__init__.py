"""Plan and emulate ORCHID networks. These three names are the public Python API."""

from orchid.api import emulate, plan
from orchid.errors import OrchidError

__all__ = ["OrchidError", "emulate", "plan"]
