"""All that an emulation is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from orchid_emulator.medium import PathLoss, Position
from orchid_emulator.radio import RadioProfile

Values = dict[str, float | None] | float | None


@dataclass(frozen=True)
class Fault:
    """Strikes just before `cycle` begins.

    `other` is the far end of a cut link, or None for all the node's links. In a move, the
    sink's board at `node` changes places with the board at `other`.
    """

    cycle: int
    action: Literal["kill", "revive", "reboot", "cut", "mend", "move"]
    node: int
    other: int | None = None


@dataclass(frozen=True)
class Scenario:
    # What is flashed.
    constants: bytes
    site_key: bytes

    # The world, of which a node learns nothing but through its radio and sensors.
    positions: Sequence[Position]
    radius: float
    radio: RadioProfile
    read_sensors: Callable[[int, int], Values]  # of a node, in a cycle
    cycles: int
    drain: int = 0
    seed: int = 1
    medium: Literal["disk", "lossy", "sinr"] = "disk"
    path_loss: PathLoss | None = None
    loss: float = 0
    drift_ppm: float = 0
    wander_ppm: float = 0
    cold_start: bool = False
    strangers: int = 0
    battery_mah: float = 2400
    faults: Sequence[Fault] = ()
