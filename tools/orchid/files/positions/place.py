"""One node as its file gives it, before the checks that all formats share."""

from pathlib import Path
from typing import NamedTuple

from orchid.errors import OrchidError

MAX_NODES = 65_000
MAX_ID_CHARACTERS = 64

Point = tuple[float, float, float]


class Place(NamedTuple):
    path: Path
    where: str  # "line 7"
    id: str | None
    x: float  # or longitude
    y: float  # or latitude
    z: float | None = None

    @property
    def point(self) -> Point:
        return self.x, self.y, self.z or 0.0

    def error(self, problem: str) -> OrchidError:
        return OrchidError(f"{self.path}, {self.where}: {problem}")
