"""What a gateway must know about the network that it serves."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Deployment:
    """Nodes, sinks and sensors are known on the air by their index in these sequences."""

    node_ids: Sequence[str]
    positions: Sequence[tuple[float, float]]
    sinks: Sequence[int]
    sensors: Sequence[str]
    units: Sequence[str]
    period_s: float
    summary: bool
    health_every: int  # cycles
    key: bytes = field(repr=False)  # the site key
    emulated: bool = False
    readings_end_ms: int | None = None  # the UTC after which an emulation only drains
    # For each node, if the site has parts without a radio path between them.
    parts: Sequence[int] = ()
