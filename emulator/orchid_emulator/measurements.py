"""What the emulator's own meters show after a run. Delivery is the gateway's to count."""

from collections.abc import Mapping
from dataclasses import dataclass

from orchid_emulator.firmware import Counters


@dataclass(frozen=True, slots=True)
class NodeMeasurements:
    """Radio figures count from the survey before cycle 0, or from joining if that is later."""

    is_sink: bool
    is_alive: bool
    join_s: float | None  # from power-on until in step; None if it never was
    generated: int
    radio_wakes: int
    duty_cycle: float
    charge_mc: float
    battery_days: float | None
    counters: Counters


@dataclass(frozen=True)
class Measurements:
    nodes: list[NodeMeasurements]
    generated_by_cycle: Mapping[int, int]
    # For each of the network's cycle numbers, which can jump, the cycles since the run began.
    elapsed_by_cycle: Mapping[int, int]
    frames_sent: int
    frames_lost: Mapping[str, int]  # by cause
    startup_s: float  # from power-on to cycle 0
    simulated_s: float  # the cycles
