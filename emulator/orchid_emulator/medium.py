"""Who can hear whom, and what is lost on the way."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import dist, exp, floor, log10
from random import Random

Position = tuple[float, float, float]

_EDGE_LOSS = 0.25  # in the lossy medium, at the limit of the range
_BURST_LOSS = 0.9
_BURST_MS = 200
_CALM_MS = 4000
_SHADOW_SIGMAS = 3  # links that would need more luck than this are left out


def neighbours_within(positions: Sequence[Position], radius: float) -> list[list[int]]:
    radius *= 1 + 1e-12  # a node exactly at the limit is in range
    buckets: dict[tuple[int, int], list[int]] = defaultdict(list)
    for index, (x, y, _) in enumerate(positions):
        buckets[floor(x / radius), floor(y / radius)].append(index)
    found: list[list[int]] = [[] for _ in positions]
    for (column, row), members in buckets.items():
        near = sorted(
            other
            for dx in (-1, 0, 1)
            for dy in (-1, 0, 1)
            for other in buckets.get((column + dx, row + dy), ())
        )
        for index in members:
            here = positions[index]
            found[index] = [o for o in near if o != index and dist(here, positions[o]) <= radius]
    return found


class DiskMedium:
    """Everything within range is heard, unless two frames overlap there or chance takes it."""

    sums_interference = False

    def __init__(
        self, positions: Sequence[Position], radius: float, loss: float, seed: int
    ) -> None:
        self.positions = positions
        self.radius = radius
        self.loses_frames = loss > 0
        self._loss = loss
        self._random = Random(f"{seed} medium")

    def neighbours(self) -> list[list[int]]:
        return neighbours_within(self.positions, self.radius)

    def fades(self, sender: int, receiver: int, now_ms: float) -> bool:
        return self._random.random() < self._loss

    def drowns(self, sender: int, receiver: int, rivals: Sequence[int]) -> bool:
        """Whether these simultaneous senders drown the frame; asked if `sums_interference`."""
        raise NotImplementedError


class LossyMedium(DiskMedium):
    """Loss grows with the fourth power of distance, and each link has bursts (Gilbert-Elliott)."""

    def __init__(
        self, positions: Sequence[Position], radius: float, loss: float, seed: int
    ) -> None:
        super().__init__(positions, radius, loss, seed)
        self.loses_frames = True
        self._links: dict[tuple[int, int], tuple[float, bool]] = {}  # last use, was in a burst

    def fades(self, sender: int, receiver: int, now_ms: float) -> bool:
        link = (min(sender, receiver), max(sender, receiver))
        then_ms, was_in_burst = self._links.get(link, (float("-inf"), False))
        share = _BURST_MS / (_BURST_MS + _CALM_MS)
        memory = exp((then_ms - now_ms) * (1 / _BURST_MS + 1 / _CALM_MS))
        in_burst = self._random.random() < share + (was_in_burst - share) * memory
        self._links[link] = (now_ms, in_burst)
        reach = dist(self.positions[sender], self.positions[receiver]) / self.radius
        loss = _BURST_LOSS if in_burst else _EDGE_LOSS * reach**4
        return self._random.random() < loss or super().fades(sender, receiver, now_ms)


@dataclass(frozen=True)
class PathLoss:
    """`power_dbm` is what arrives at a distance of one unit."""

    power_dbm: float
    noise_dbm: float
    exponent: float
    threshold_db: float
    shadowing_db: float = 0

    def reach(self, extra_db: float = 0) -> float:
        """How far a frame carries against noise alone."""
        budget_db = self.power_dbm - self.noise_dbm - self.threshold_db + extra_db
        return float(10 ** (budget_db / (10 * self.exponent)))


class SinrMedium(DiskMedium):
    """A frame is heard if it stays above the noise and all other senders by the threshold."""

    sums_interference = True

    def __init__(
        self, positions: Sequence[Position], radius: float, loss: float, seed: int, path: PathLoss
    ) -> None:
        super().__init__(positions, radius, loss, seed)
        self._path = path
        self._seed = seed
        self._threshold = 10 ** (path.threshold_db / 10)
        self._shadows_db: dict[tuple[int, int], float] = {}

    def _above_noise(self, one: int, other: int) -> float:
        path = self._path
        distance = max(dist(self.positions[one], self.positions[other]), self.radius * 1e-6)
        level_db = path.power_dbm - path.noise_dbm - 10 * path.exponent * log10(distance)
        if path.shadowing_db:
            link = (min(one, other), max(one, other))
            if link not in self._shadows_db:
                self._shadows_db[link] = Random(f"{self._seed} {link}").gauss(0, path.shadowing_db)
            level_db += self._shadows_db[link]
        return 10 ** (level_db / 10)

    def neighbours(self) -> list[list[int]]:
        reach = self._path.reach(_SHADOW_SIGMAS * self._path.shadowing_db)
        return [
            [other for other in near if self._above_noise(index, other) >= self._threshold]
            for index, near in enumerate(neighbours_within(self.positions, reach))
        ]

    def drowns(self, sender: int, receiver: int, rivals: Sequence[int]) -> bool:
        interference = sum(self._above_noise(rival, receiver) for rival in rivals)
        return self._above_noise(sender, receiver) < self._threshold * (1 + interference)
