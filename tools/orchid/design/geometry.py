"""The nodes of a site: their names and places, for users and in the planner's whole units."""

import re
from array import array
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from math import ceil, dist, floor, isqrt, log10

from orchid.errors import OrchidError
from orchid.files.positions import read_positions
from orchid.files.text import shown
from orchid.site import NetworkSettings
from orchid_emulator.medium import Position

DEFAULT_GRID = (21, 21)
_PAIR = re.compile(r"\s*x?([-+]?[\d.]+)\s*[,y]\s*([-+]?[\d.]+)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Geometry:
    shape: str  # as in the constants
    ids: list[str]
    positions: list[Position]  # in the user's unit
    width: int = 0
    height: int = 0
    has_z: bool = False
    geographic: bool = False  # projected from latitude and longitude
    units: "array[int]" = field(default_factory=lambda: array("i"))  # a site's, for the constants
    scale: Decimal = Decimal(1)  # whole units in one of the user's

    @cached_property
    def _index_of(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.ids)}

    def find(self, name: str, role: str) -> int:
        """A node by its id, or by X,Y."""
        if name in self._index_of:
            return self._index_of[name]
        pair = _PAIR.fullmatch(name)
        try:
            place = (float(pair[1]), float(pair[2])) if pair else None
        except ValueError:
            place = None
        if place is None:
            raise OrchidError(
                f"{role} {shown(name)} is not a node; "
                f"give X,Y or an id such as {shown(self.ids[0])}"
            )
        node = self.nearest(*place)
        x, y, _ = self.positions[node]
        if dist((x, y), place) * float(self.scale) > 0.5 * (self.shape == "site"):
            hint = ". Latitude and longitude have become metres, so there give an id"
            raise OrchidError(
                f"{role} {shown(name)}: no node stands there; the nearest is "
                f"{shown(self.ids[node])} at {x:g},{y:g}{hint if self.geographic else ''}"
            )
        return node

    def nearest(self, x: float, y: float) -> int:
        positions = self.positions
        return min(
            range(len(positions)),
            key=lambda n: (positions[n][0] - x) ** 2 + (positions[n][1] - y) ** 2,
        )

    def centre(self) -> int:
        xs, ys, _ = zip(*self.positions, strict=True)
        return self.nearest((min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2)

    def range_sq(self, radio_range: float) -> int:
        return int((Decimal(repr(radio_range)) * self.scale) ** 2)

    def whole_positions(self) -> list[Position]:
        """In the planner's units, in which a distance at the limit of the range is exact."""
        if self.shape != "site":
            return self.positions
        return list(zip(self.units[0::3], self.units[1::3], self.units[2::3], strict=True))


def lay_out(network: NetworkSettings, rough_range: float | None) -> Geometry:
    if network.positions is not None:
        return _site(network, rough_range)
    if network.disk is None:
        shape, (width, height) = "grid", network.grid or DEFAULT_GRID
        points = [(x, y) for y in range(height) for x in range(width)]
    else:
        radius = network.disk
        shape, width, height = "disk", 2 * radius + 1, 2 * radius + 1
        halves = [(y, isqrt(radius**2 - y**2)) for y in range(-radius, radius + 1)]
        points = [(x, y) for y, half in halves for x in range(-half, half + 1)]
    return Geometry(
        shape, [f"x{x}y{y}" for x, y in points], [(x, y, 0) for x, y in points], width, height
    )


def _site(network: NetworkSettings, rough_range: float | None) -> Geometry:
    assert network.positions is not None
    read = read_positions(network.positions)
    if len(read.ids) < 2:
        raise OrchidError(f"{network.positions} has one node; a network needs a sink and another")
    corner = [min(axis) for axis in zip(*read.points, strict=True)]
    extent = max(max(axis) - min(axis) for axis in zip(*read.points, strict=True))
    decimals = _decimals(read.points, extent, min(rough_range or extent, 2 * extent) or 1)
    factor = 10.0**decimals
    origin = [round(value * factor) for value in corner]
    units = array("i")
    for point in read.points:
        units.extend(round(value * factor) - low for value, low in zip(point, origin, strict=True))
    positions = [
        (round(x, decimals), round(y, decimals), round(z, decimals)) for x, y, z in read.points
    ]
    return Geometry(
        "site",
        list(read.ids),
        positions,
        has_z=read.has_z,
        geographic=read.geographic,
        units=units,
        scale=Decimal(10) ** decimals,
    )


def _decimals(points: tuple[Position, ...], extent: float, radio_range: float) -> int:
    """The fewest that keep every coordinate exact; at most a millionth of the range counts."""
    fewest = ceil(log10(20 / radio_range))
    most = min(floor(log10(1e6 / radio_range)), floor(log10(1e9 / max(extent, radio_range))))
    if most < fewest:
        raise OrchidError(
            f"the site is {extent:g} across, too wide for a range of {radio_range:g}: "
            "is one position in another unit, or the range?"
        )
    values = {value for point in points for value in point}
    for decimals in range(fewest, most):
        if all(round(value, decimals) == value for value in values):
            return decimals
    return most
