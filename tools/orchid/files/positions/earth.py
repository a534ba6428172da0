"""Latitude and longitude: their spellings, and their projection to local metres."""

import re
from collections.abc import Callable
from math import asin, atan2, cos, dist, fsum, hypot, radians, sin, sqrt
from statistics import median

from orchid.files.positions.place import Place, Point

MAX_RADIUS_KM = 500  # within it, the projection changes no distance by more than 0.11%
_EQUATORIAL_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQ = 6.694_379_990_14e-3
_MEAN_RADIUS_M = 6_371_008.8

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+\-\u2212]?) ?{_PART} ?"
    rf"(?:[°º] ?(?:{_PART} ?['\u2032\u2019] ?(?:{_PART} ?(?:[\"\u2033\u201d]|''))?)?)? ?([NSEW]?)"
)


def degrees_reader(hemispheres: str, read_number: Callable[[str], float]) -> Callable[[str], float]:
    """Reads -87.5, 87.5 W and 87°30'0"W. `hemispheres` is "NS" or "EW"."""

    def read(text: str) -> float:
        angle = _ANGLE.fullmatch(text.upper())
        if not angle:
            return read_number(text)
        before, *parts, after = angle.groups("0")
        sign = before + after
        degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
        if sign not in ("", "+", "-", "\u2212", *hemispheres) or max(minutes, seconds) >= 60:
            raise ValueError(f"is not an angle to the {' or '.join(hemispheres)}")
        size = degrees + minutes / 60 + seconds / 3600
        return size if sign in ("", "+", hemispheres[0]) else -size

    return read


def to_local_metres(places: list[Place]) -> list[Point]:
    """An azimuthal equidistant projection about the site's middle, to the centimetre.

    It works on vectors from the Earth's centre, so the poles and the antimeridian are ordinary.
    """
    for place in places:
        if abs(place.y) > 90:
            raise place.error(f"latitude {place.y:g} is outside ±90; is it the longitude?")
        if not -180 <= place.x <= 360:
            raise place.error(f"longitude {place.x:g} is outside -180 to 360")
    vectors = [_from_earth_centre(radians(place.y), radians(place.x)) for place in places]
    x, y, z = (fsum(axis) for axis in zip(*vectors, strict=True))
    latitude, longitude = atan2(z, hypot(x, y) * (1 - _ECCENTRICITY_SQ)), atan2(y, x)
    middle = _from_earth_centre(latitude, longitude)
    if any(dist(vector, middle) > MAX_RADIUS_KM * 1000 for vector in vectors):
        raise _stray(places, vectors)

    points = []
    for place, vector in zip(places, vectors, strict=True):
        x, y, z = (a - b for a, b in zip(vector, middle, strict=True))
        east = y * cos(longitude) - x * sin(longitude)
        north = z * cos(latitude) - (x * cos(longitude) + y * sin(longitude)) * sin(latitude)
        # The tangent plane shortens an arc to its sine; stretch it back.
        sine = hypot(east, north) / _MEAN_RADIUS_M
        stretch = asin(sine) / sine if sine else 1
        points.append((_to_cm(east * stretch), _to_cm(north * stretch), _to_cm(place.z or 0)))
    return points


def _to_cm(metres: float) -> float:
    return round(metres * 100) / 100


def _from_earth_centre(latitude: float, longitude: float) -> Point:
    radius = _EQUATORIAL_RADIUS_M / sqrt(1 - _ECCENTRICITY_SQ * sin(latitude) ** 2)
    return (
        radius * cos(latitude) * cos(longitude),
        radius * cos(latitude) * sin(longitude),
        radius * (1 - _ECCENTRICITY_SQ) * sin(latitude),
    )


def _stray(places: list[Place], vectors: list[Point]) -> Exception:
    bulk = [median(axis) for axis in zip(*vectors, strict=True)]
    place, _ = max(zip(places, vectors, strict=True), key=lambda pair: dist(pair[1], bulk))
    return place.error(
        f"latitude {place.y:g}, longitude {place.x:g} is far from the other nodes; "
        f"a site must lie within {MAX_RADIUS_KM} km of its middle"
    )
