"""Nodes from the points of a GeoJSON file."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchid.errors import OrchidError
from orchid.files.numerals import Numerals
from orchid.files.positions.columns import ID_NAMES
from orchid.files.positions.place import MAX_NODES, Place
from orchid.files.table import column_name
from orchid.files.text import shown, warn

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")
_COORDINATES_KEY = re.compile(r'(?<!\\)"coordinates"\s*:', re.IGNORECASE)
_DEGREE_SYSTEMS = re.compile(r"CRS84|\b(4326|4979|4269|4258)\b")  # WGS 84, NAD83, ETRS89
_WEB_MERCATOR = re.compile(r"\b(3857|900913)\b")
_NUMERALS = Numerals(())


def places_in_geojson(path: Path, text: str) -> tuple[list[Place], bool]:
    """The nodes, and whether their coordinates are geographic."""
    reader = _Reader(text)
    try:
        documents = list(reader.documents())
        features = list(_features(documents))
    except json.JSONDecodeError as error:
        raise OrchidError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise OrchidError(f"{path}: the JSON is nested too deeply") from None

    places: list[Place] = []
    identities: list[dict[str, Any]] = []
    for number, feature in enumerate(features, 1):
        geometry = feature.get("geometry", feature) if isinstance(feature, dict) else None
        where = f"feature {number}"
        if not isinstance(geometry, dict) or "coordinates" not in geometry:
            raise OrchidError(f"{path}, {where}: expected a GeoJSON point, with its coordinates")
        if line := reader.line_of(geometry):
            where = f"line {line}, {where}"
        kind, coordinates = str(geometry.get("type")).casefold(), geometry["coordinates"]
        if kind == "point":
            coordinates = [coordinates]
        elif kind != "multipoint" or not isinstance(coordinates, list):
            warn(f"{path}, {where}: left out, since {shown(geometry.get('type'))} is not a point")
            continue
        if len(places) + len(coordinates) > MAX_NODES:
            raise OrchidError(f"{path}, {where}: more than {MAX_NODES:,} points, the limit")
        names = _names(feature)
        for index, point in enumerate(coordinates, 1):
            places.append(_place(path, where, point))
            suffix = f"-{index}" if len(coordinates) > 1 else ""
            identities.append({key: name + suffix for key, name in names.items()})
    if not places:
        raise OrchidError(f"{path} has no GeoJSON points")

    key = _id_key(identities)
    places = [p._replace(id=names.get(key)) for p, names in zip(places, identities, strict=True)]
    return places, _is_geographic(path, documents[0])


class _Reader:
    """Parses JSON with keys in lower case, and knows the line of each geometry."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._geometries: dict[int, int] = {}
        self._lines: list[int] = []
        line, offset = 1, 0
        for key in _COORDINATES_KEY.finditer(text):
            line += text.count("\n", offset, key.start())
            offset = key.start()
            self._lines.append(line)

    def documents(self) -> Iterator[Any]:
        """One document, or one after another as in a GeoJSON sequence."""
        # Numbers stay text: an id keeps its digits, and a coordinate is checked later.
        decoder = json.JSONDecoder(object_pairs_hook=self._object, parse_int=str, parse_float=str)
        offset = 0
        while (gap := _BETWEEN_DOCUMENTS.match(self._text, offset)) and gap.end() < len(self._text):
            document, offset = decoder.raw_decode(self._text, gap.end())
            yield document

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = {key.casefold(): value for key, value in pairs}
        if "coordinates" in members:
            self._geometries[id(members)] = len(self._geometries)
        return members

    def line_of(self, geometry: dict[str, Any]) -> int | None:
        if len(self._lines) != len(self._geometries):
            return None
        return self._lines[self._geometries[id(geometry)]]


def _features(value: Any) -> Iterator[Any]:
    if isinstance(value, dict):
        value = value.get("features", value.get("geometries", value))
    if isinstance(value, list):
        for item in value:
            yield from _features(item)
    else:
        yield value


def _place(path: Path, where: str, point: Any) -> Place:
    try:
        if isinstance(point, list) and all(isinstance(value, str) for value in point[:3]):
            x, y, *z = map(_NUMERALS.read, point[:3])
            return Place(path, where, None, x, y, *z)
    except ValueError:
        pass
    raise OrchidError(
        f"{path}, {where}: coordinates {shown(point)} are not [longitude, latitude] in numbers"
    )


def _names(feature: dict[str, Any]) -> dict[str, str]:
    """Whatever could be the feature's id: its properties, and under "" its own id member."""
    properties = feature.get("properties")
    members = properties.items() if isinstance(properties, dict) else ()
    names = {column_name(key) or key: value for key, value in members} | {"": feature.get("id")}
    return {key: value for key, value in names.items() if isinstance(value, str) and value.strip()}


def _id_key(identities: list[dict[str, str]]) -> str:
    present = dict.fromkeys(key for names in identities for key in names)
    explicit = ID_NAMES.index("name")
    for key in (*ID_NAMES[:explicit], "", *ID_NAMES[explicit:]):
        if key in present:
            return key
    for key in identities[0]:
        values = {names.get(key) for names in identities} - {None}
        if key.endswith(("id", "name", "ref", "code")) and len(values) > len(identities) / 2:
            return key
    return ""


def _is_geographic(path: Path, document: Any) -> bool:
    """GeoJSON is in degrees, but GIS programs still write a `crs` member for projected data."""
    crs = document.get("crs") if isinstance(document, dict) else None
    if not crs or _DEGREE_SYSTEMS.search(str(crs)):
        return True
    if _WEB_MERCATOR.search(str(crs)):
        raise OrchidError(f"{path}: Web Mercator stretches distances; export it as EPSG:4326")
    warn(f"{path}: its crs is not WGS 84, so the coordinates are read as plain x and y")
    return False
