"""One sensor over time, thinned to what a chart can show."""

from typing import NamedTuple

from orchid_gateway.errors import GatewayError
from orchid_gateway.store import Reader

MAX_POINTS = 1500  # a day at the default period is not thinned
MAX_CYCLES = 1_000_000


class Point(NamedTuple):
    """The readings of one or more cycles, at the start of the first."""

    sampled_ms: int
    min: float
    mean: float
    max: float
    readings: int


def history(
    reader: Reader, node: str | None, sensor: str, since_ms: int, until_ms: int
) -> list[Point]:
    """A node's readings, or with no node the network's summaries."""
    if node is None:
        figures = "min(min), total(sum) / sum(count), max(max), sum(count)"
        source = "summary_parts AS r ON r.cycle = c.cycle"
    else:
        figures = "min(value), avg(value), max(value), count(*)"
        source = f"samples AS r ON r.cycle = c.cycle AND node = {reader.node_index(node)}"
    sensor_index = reader.sensor_index(sensor)
    within = "started_ms >= ? AND started_ms < ?"
    (cycles,) = reader.db.execute(
        "SELECT count(*) FROM"
        f" (SELECT DISTINCT +cycle FROM cycles WHERE {within} LIMIT {MAX_CYCLES + 1})",
        (since_ms, until_ms),
    ).fetchone()
    if cycles > MAX_CYCLES:
        raise GatewayError(f"that is more than {MAX_CYCLES:,} cycles; ask for less, or export it")
    first, last = reader.db.execute(
        f"SELECT min(+cycle), max(+cycle) FROM cycles WHERE {within}", (since_ms, until_ms)
    ).fetchone()
    if not cycles:
        return []
    # CROSS JOIN keeps this order: one look-up for each cycle, however many nodes there are.
    rows = reader.db.execute(
        f"SELECT min(started_ms), {figures} FROM cycles AS c CROSS JOIN {source} AND sensor = ?"
        f" AND r.via = c.via WHERE {within} GROUP BY (c.cycle - ?) / ? ORDER BY 1",
        (sensor_index, since_ms, until_ms, first, (last - first) // MAX_POINTS + 1),
    )
    return [
        Point(at_ms, low / 100, round(mean / 100, 6), high / 100, count)
        for at_ms, low, mean, high, count in rows
    ]
