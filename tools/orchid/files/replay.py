"""Recorded readings for the emulator to replay."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from orchid.files.table import Layout, Row, Table, parse_table
from orchid.files.text import clean_name, read_text, shown, suggestion
from orchid_node.records import MAX_HUNDREDTHS

MAX_READINGS = 1_000_000
MAX_CYCLE = 2**32 - 1
_MAX_MIB = 128
_MAX_VALUE = MAX_HUNDREDTHS // 100
_COLUMN_NAMES = {
    "node": ("node", "nodeid", "id", "mote", "moteid"),
    "cycle": ("cycle",),
    "value": ("value", "reading"),
}
_LAYOUT = Layout(
    "the columns node, cycle, value and optionally sensor", [list(_COLUMN_NAMES.values())]
)


def read_replay(
    path: Path, node_ids: Sequence[str], sensor_names: Sequence[str]
) -> dict[tuple[int, int], dict[str, float]]:
    """For each (node index, cycle) that the file lists, the values by sensor name."""
    text = read_text(path, "replay file", _MAX_MIB)
    table = parse_table(path, text, _LAYOUT, MAX_READINGS)
    columns = _find_columns(table, sensor_names)
    nodes, sensors = _Names("node", node_ids), _Names("sensor", sensor_names)
    # Cycles and values repeat a great deal.
    read = cache(table.numerals([columns["cycle"], columns["value"]]).read)

    def entry(row: Row) -> tuple[int, int, str]:
        node = nodes.index(table, row, columns["node"])
        sensor = sensors.index(table, row, columns["sensor"]) if "sensor" in columns else 0
        cycle = table.number(row, columns["cycle"], "cycle", read)
        if not (cycle.is_integer() and 0 <= cycle <= MAX_CYCLE):
            written = shown(row.cell(columns["cycle"]))
            raise table.error(row, f"cycle {written} is not a whole number from 0 to {MAX_CYCLE:,}")
        return node, int(cycle), sensor_names[sensor]

    readings: dict[tuple[int, int], dict[str, float]] = {}
    for row in table.rows:
        node, cycle, sensor = entry(row)
        value = table.number(row, columns["value"], "value", read)
        if abs(value) > _MAX_VALUE:
            written = shown(row.cell(columns["value"]))
            raise table.error(row, f"value {written} is outside ±{_MAX_VALUE:,}")
        values = readings.setdefault((node, cycle), {})
        if sensor in values:
            first = next(other for other in table.rows if entry(other) == (node, cycle, sensor))
            raise table.error(
                row,
                f"node {shown(node_ids[node])}, cycle {cycle}, sensor {shown(sensor)} "
                f"is already on line {first.line}",
            )
        values[sensor] = value
    return readings


def _find_columns(table: Table, sensor_names: Sequence[str]) -> dict[str, int]:
    top = table.header or table.rows[0]
    if table.header:
        wanted = {**_COLUMN_NAMES, "sensor": ("sensor", "sensorname")}
        found = {name: table.find_column(spellings) for name, spellings in wanted.items()}
        columns = {name: column for name, column in found.items() if column is not None}
    elif any(top.cells[3:]):
        raise table.error(top, f"add a header that names {_LAYOUT.description}")
    else:
        columns = {name: column for column, name in enumerate(_COLUMN_NAMES)}
    if "sensor" not in columns and len(sensor_names) > 1:
        raise table.error(
            top, f"add a sensor column to say which of {', '.join(sensor_names)} each value is"
        )
    table.check_widths(columns, len(top.cells) if table.header else len(columns))
    return columns


class _Names:
    """Finds a name as written, behind the apostrophe of an export, or in another letter case."""

    def __init__(self, kind: str, names: Sequence[str]) -> None:
        self._kind = kind
        self._exact = {name: index for index, name in enumerate(names)}
        folded = [clean_name(name).casefold() for name in names]
        counts = Counter(folded)
        self._folded = {name: index for index, name in enumerate(folded) if counts[name] == 1}

    def index(self, table: Table, row: Row, column: int) -> int:
        written = row.cell(column)
        spellings = (written, written.removeprefix("'"))
        for name in spellings:
            if name in self._exact:
                return self._exact[name]
        for name in spellings:
            if (index := self._folded.get(clean_name(name).casefold())) is not None:
                return index
        raise table.error(
            row,
            f"the site has no {self._kind} {shown(written)}; {suggestion(written, self._exact)}",
        )
