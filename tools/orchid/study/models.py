"""The report's formulas, and its one-step model of greedy routing.

Ranges and radii are in grid steps, delays in slots, energy in slots that one node is awake.
"""

from math import floor, pi, sqrt

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HOPS = 3
THETA = sqrt(3) / 2 * HOPS**2  # colours for each squared range, as the range grows
DELAY_PER_RANGE = 3 * THETA / 2 + 3 * pi / 4
_LEAST_DELAY = 1  # the report's alpha; its beta is the number of colours
_NUMBERS_AT_ONCE = 1 << 20


def highway_slots(radio_range: float, across: float) -> float:
    """The cycle-length theorem's second term, for data that travels `across` grid steps."""
    repeats = across / (HOPS * radio_range * sqrt(3) / 2)
    return 4 * (HOPS + 1) * repeats


def cycle_slots(radio_range: float, across: float) -> float:
    """The cycle-length theorem. The report states it for the disk's diameter."""
    return THETA * radio_range**2 + highway_slots(radio_range, across)


def irco_energy(radio_range: float, radius: float, across: float) -> float:
    cycles = across / radio_range * DELAY_PER_RANGE / (THETA * radio_range**2)
    return cycles * _round_energy(radio_range, radius)


def orchid_energy(radio_range: float, radius: float, across: float) -> float:
    return _round_energy(radio_range, radius) + highway_energy(radio_range, radius, across)


def highway_energy(radio_range: float, radius: float, across: float) -> float:
    aggregators = pi * radius**2 / (THETA * radio_range**2)
    return 2 * aggregators * highway_slots(radio_range, across)


def _round_energy(radio_range: float, radius: float) -> float:
    """Every node sends once, and all its neighbours listen."""
    return pi * radius**2 * pi * radio_range**2


class OneStep:
    """A node takes the neighbour with the least delay for each range of progress along x.

    The neighbours' delays are independent, and uniform between 1 and the number of colours.
    """

    def __init__(self, radio_range: float, colors: int | None = None) -> None:
        self._range = radio_range
        self._spread = (colors or floor(THETA * radio_range**2)) - _LEAST_DELAY
        xs = np.arange(1, floor(radio_range) + 1)
        self._progress = xs / radio_range
        self._in_column = 2 * np.floor(np.sqrt(radio_range**2 - xs**2)) + 1

    def draw(self, draws: int, random: np.random.Generator) -> Floats:
        """Draws the least of each column at once, which has the law of drawing all its nodes."""
        columns = len(self._progress)
        batch = max(_NUMBERS_AT_ONCE // columns, 1)
        found = []
        for done in range(0, draws, batch):
            noise = random.standard_exponential((min(batch, draws - done), columns))
            least = _LEAST_DELAY - self._spread * np.expm1(noise / -self._in_column)
            found.append((least / self._progress).min(axis=1))
        return np.concatenate(found)

    def log_survival(self, delay: float) -> float:
        """log(1 - F), exactly."""
        share = np.clip((delay * self._progress - _LEAST_DELAY) / self._spread, 0, 1)
        with np.errstate(divide="ignore"):
            return float((self._in_column * np.log1p(-share)).sum())

    def mean(self) -> float:
        """Exactly, as the integral of 1 - F."""
        step = 0.05
        delays = np.arange(step / 2, 25 * DELAY_PER_RANGE, step)
        return step * float(np.exp([self.log_survival(delay) for delay in delays]).sum())

    def approximate_log_survival(self, delay: float) -> float:
        """The report's shifted exponential."""
        shift = 3 * _LEAST_DELAY * pi / 4
        return min(0, 2 * self._range**2 / (3 * self._spread) * (shift - delay))
