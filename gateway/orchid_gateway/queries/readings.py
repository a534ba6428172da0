"""Readings as users see them: by name, with the partial summaries merged."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from orchid_gateway.store import Reader
from orchid_gateway.store.schema import DATED

WHOLE_NETWORK = "all"  # the node that summaries are said to come from
SUMMARY_FIGURES = ("count", "min", "max", "mean")
FOREVER_MS = 1 << 62

_CYCLES_A_PAGE = 1000
_RECENT_PARTS = 10_000
_WITHIN = "+started_ms >= ? AND +started_ms < ?"
_SAMPLE_COLUMNS = "node, cycle, sensor, value, started_ms, received_ms, alarm, received_cycle"


class Reading(NamedTuple):
    node: str
    cycle: int
    sensor: str
    value: float
    sampled_ms: int
    received_ms: int
    alarm: bool = False
    late: bool = False  # it reached the sink after its own cycle


class Position(NamedTuple):
    """A place in the order of arrival: the last ids passed."""

    sample: int
    summary_part: int


@dataclass(frozen=True)
class Selection:
    """No names means all. Times are those of sampling, and `until_ms` is left out."""

    nodes: Sequence[str] = ()
    sensors: Sequence[str] = ()
    since_ms: int = -FOREVER_MS
    until_ms: int = FOREVER_MS


def end_position(reader: Reader) -> Position:
    sample, part = reader.db.execute(
        "SELECT (SELECT max(id) FROM samples), (SELECT max(id) FROM summary_parts)"
    ).fetchone()
    return Position(sample or 0, part or 0)


class Readings:
    """The readings of one selection. Unknown names are refused at once."""

    def __init__(self, reader: Reader, selection: Selection | None = None) -> None:
        self._reader = reader
        selection = selection or Selection()
        self._span_ms = selection.since_ms, selection.until_ms
        names = [sensor.name for sensor in reader.sensors]
        self._figures = {
            f"{name}.{figure}": name
            for name in (names if reader.summary else ())
            for figure in SUMMARY_FIGURES
        }
        plain = [name for name in selection.sensors if name in names or name not in self._figures]
        known = {node.name for node in reader.nodes} if selection.nodes else set()
        nodes = [
            reader.node_index(name)
            for name in selection.nodes
            if name in known or not (reader.summary and name == WHOLE_NETWORK)
        ]
        self._sample_filter = "1"
        if selection.nodes:
            self._sample_filter += f" AND node IN ({_listed(nodes)})"
        if selection.sensors:
            self._sample_filter += f" AND sensor IN ({_listed(map(reader.sensor_index, plain))})"
        if selection.nodes and WHOLE_NETWORK not in selection.nodes:
            self._figures = {}
        elif selection.sensors:
            self._figures = {
                figure: name
                for figure, name in self._figures.items()
                if name in selection.sensors or figure in selection.sensors
            }

    def stored(self, end: Position) -> Iterator[Reading]:
        """Everything that arrived up to `end`, by cycle, node and sensor."""
        query = (
            f"SELECT {_SAMPLE_COLUMNS} FROM samples {DATED} WHERE cycle = ? AND +id <= ?"
            f" AND {_WITHIN} AND {self._sample_filter} ORDER BY node, sensor"
        )
        for cycle in self._cycles():
            if self._figures:
                yield from self._summaries(cycle, end)
            yield from self._samples(query, (cycle, end.sample, *self._span_ms))

    def arrived(self, after: Position, limit: int) -> tuple[list[Reading], Position]:
        """The next arrivals and the position after them. A late part repeats its summary."""
        last = end_position(self._reader)
        end = Position(*(min(now + limit, top) for now, top in zip(after, last, strict=True)))
        arrivals = f"{DATED} WHERE id > ? AND id <= ? AND {_WITHIN}"
        readings = self._samples(
            f"SELECT {_SAMPLE_COLUMNS} FROM samples {arrivals} AND {self._sample_filter}"
            " ORDER BY id",
            (after.sample, end.sample, *self._span_ms),
        )
        changed = self._reader.db.execute(
            f"SELECT DISTINCT cycle, sensor FROM summary_parts {arrivals}",
            (after.summary_part, end.summary_part, *self._span_ms),
        ).fetchall()
        for cycle, sensor in sorted(changed):
            readings += self._summaries(cycle, end, sensor)
        return readings, end

    def alarms(self, limit: int) -> list[Reading]:
        """The newest alarms of the whole network."""
        return self._samples(
            f"SELECT {_SAMPLE_COLUMNS} FROM samples INDEXED BY alarms {DATED}"
            " WHERE alarm ORDER BY samples.cycle DESC LIMIT ?",
            (limit,),
        )

    def latest(self) -> list[Reading]:
        """The newest reading of each node and sensor of the whole network, and the summaries."""
        readings = self._samples(
            f"SELECT {_SAMPLE_COLUMNS} FROM samples {DATED}"
            " WHERE id IN (SELECT sample FROM latest)",
            (),
        )
        end = end_position(self._reader)
        # Looks only among recent parts, so that a sensor that never reports costs no scan.
        for sensor, cycle in self._reader.db.execute(
            "SELECT sensor, max(cycle) FROM summary_parts NOT INDEXED WHERE id > ? GROUP BY sensor",
            (end.summary_part - _RECENT_PARTS,),
        ).fetchall():
            readings += self._summaries(cycle, end, sensor)
        return readings

    def _cycles(self) -> Iterator[int]:
        db = self._reader.db
        first, last = db.execute(
            "SELECT min(+cycle), max(+cycle) FROM cycles WHERE started_ms >= ? AND started_ms < ?",
            self._span_ms,
        ).fetchone()
        while page := db.execute(
            "SELECT DISTINCT cycle FROM cycles WHERE cycle BETWEEN ? AND ?"
            f" AND {_WITHIN} ORDER BY cycle LIMIT ?",
            (first, last, *self._span_ms, _CYCLES_A_PAGE),
        ).fetchall():
            yield from (cycle for (cycle,) in page)
            first = page[-1][0] + 1

    def _samples(self, query: str, parameters: tuple[int, ...]) -> list[Reading]:
        nodes, sensors = self._reader.nodes, self._reader.sensors
        rows = self._reader.db.execute(query, parameters)
        return [
            Reading(
                nodes[node].name,
                cycle,
                sensors[sensor].name,
                value / 100,
                sampled_ms,
                received_ms,
                alarm != 0,
                received_cycle > cycle,
            )
            for node, cycle, sensor, value, sampled_ms, received_ms, alarm, received_cycle in rows
        ]

    def _summaries(self, cycle: int, end: Position, only: int | None = None) -> Iterator[Reading]:
        rows = self._reader.db.execute(
            "SELECT sensor, sum(count), min(min), max(max), total(sum), min(started_ms),"
            f" max(received_ms) FROM summary_parts {DATED}"
            " WHERE cycle = ? AND +id <= ? AND sensor = coalesce(?, sensor) GROUP BY sensor",
            (cycle, end.summary_part, only),
        ).fetchall()
        for sensor, count, low, high, total, sampled_ms, received_ms in rows:
            values = count, low / 100, high / 100, round(total / count / 100, 6)
            for figure, value in zip(SUMMARY_FIGURES, values, strict=True):
                name = f"{self._reader.sensors[sensor].name}.{figure}"
                if name in self._figures:
                    yield Reading(WHOLE_NETWORK, cycle, name, value, sampled_ms, received_ms)


def _listed(indexes: Iterable[int]) -> str:
    return ", ".join(map(str, indexes))
