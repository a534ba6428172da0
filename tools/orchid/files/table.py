"""Delimited text to rows: finds the separator, the header, and what stands above it."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from orchid.errors import OrchidError
from orchid.files.numerals import Numerals, is_number
from orchid.files.text import shown, warn

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SAMPLE_LINES = 100  # the header, or the first row, is among this many lines that are not blank
_MAX_LINE_CHARACTERS = 100_000
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(r"|-|[mck]?m|met(er|re)s?|ft|deg(rees)?|°[CF]?|%|\(.*\)|\[.*\]|units?")
_TOTAL = re.compile(r"(grand)?totals?|sum|average|mean")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


class Layout(NamedTuple):
    """The columns that a kind of file must have."""

    description: str
    # Any one of these sets of columns will do; each column comes with its spellings.
    alternatives: Sequence[Sequence[Sequence[str]]]

    def is_header(self, cells: list[str]) -> bool:
        names = set(map(column_name, cells))
        return any(all(map(names.intersection, columns)) for columns in self.alternatives)

    def names_a_column(self, cells: list[str]) -> bool:
        names = set(map(column_name, cells))
        return any(any(map(names.intersection, columns)) for columns in self.alternatives)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header: Row | None
    rows: list[Row]

    def error(self, row: Row, problem: str) -> OrchidError:
        return OrchidError(f"{self.path}, line {row.line}: {problem}")

    def find_column(self, names: Iterable[str]) -> int | None:
        """The column with the first of these names that the header has."""
        if self.header:
            present = [column_name(cell) for cell in self.header.cells]
            for name in names:
                if present.count(name) > 1:
                    raise self.error(self.header, f"two columns are named {name}; rename one")
                if name in present:
                    return present.index(name)
        return None

    def check_widths(self, used_columns: Mapping[str, int], width: int) -> None:
        """Refuse rows that lack a value, or whose cells may have slid into other columns."""
        ends_in_free_text = self.separator == SPACES and max(used_columns.values()) < width - 1
        for row in self.rows:
            for name, column in used_columns.items():
                if not row.cell(column):
                    raise self.error(row, f"{name} is missing")
            too_many = any(row.cells[width:]) and not ends_in_free_text
            too_few = self.header and self.separator == SPACES and len(row.cells) < width
            if too_many or too_few:
                advice = f"; put quotes round a value that contains {self.separator!r}"
                raise self.error(
                    row, f"expected {width} columns, found {len(row.cells)}{advice * too_many}"
                )

    def numerals(self, columns: Sequence[int]) -> Numerals:
        cells = {row.cell(column) for row in self.rows for column in columns}
        return Numerals(cells, decimal_comma_likely=self.separator == ";")

    def number(self, row: Row, column: int, name: str, read: Callable[[str], float]) -> float:
        try:
            return read(row.cell(column))
        except ValueError as error:
            raise self.error(row, f"{name} {shown(row.cell(column))} {error}") from None


def column_name(cell: str) -> str:
    """A heading without case, punctuation or bracketed unit: "Node-ID" gives "nodeid"."""
    return re.sub(r"[\W_]", "", _BRACKETED.sub("", cell).casefold())


def parse_table(path: Path, text: str, layout: Layout, max_rows: int) -> Table:
    sample = list(islice(_filled_lines(path, text, 1), _SAMPLE_LINES))
    if not sample:
        raise OrchidError(f"{path} is empty; expected {layout.description}")
    separator, header = _find_header(sample, layout) or (_guess_separator(sample), None)
    first_line = header.line + 1 if header else _first_row_line(path, sample, separator, layout)

    rows: list[Row] = []
    hashed: list[Row] = []
    for row in _split_rows(path, text, separator, first_line):
        if any(row.cells) and not (header and row.cells == header.cells):
            (hashed if row.cells[0].startswith("#") else rows).append(row)
        if max(len(rows), len(hashed)) > max_rows:
            raise OrchidError(f"{path}, line {row.line}: more than {max_rows:,} rows, the limit")
    # "#7,1,2" is a row that was commented out, unless all the ids are written so.
    doubtful = [row for row in hashed if re.match(r"#\w", row.cells[0]) and _is_data(row.cells)]
    if rows and doubtful:
        warn(f"{path}, line {doubtful[0].line}: rows that start with # are left out as comments")
    rows = rows or doubtful
    if header and rows and all(map(_UNIT.fullmatch, rows[0].cells)):
        del rows[0]
    if rows and _TOTAL.fullmatch(column_name(next(filter(None, rows[-1].cells)))):
        warn(f"{path}, line {rows.pop().line}: taken for a spreadsheet's totals and left out")
    if not rows:
        raise OrchidError(f"{path} has no rows of data")
    return Table(path, separator, header, rows)


def _filled_lines(path: Path, text: str, first_line: int) -> Iterator[tuple[int, str]]:
    for number, line in islice(enumerate(io.StringIO(text), 1), first_line - 1, None):
        if len(line) > _MAX_LINE_CHARACTERS:
            raise OrchidError(f"{path}, line {number}: over {_MAX_LINE_CHARACTERS:,} characters")
        if line.strip():
            yield number, line.rstrip("\n")


def _split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [(quoted or bare).strip() for quoted, bare in _WORD.findall(line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _split_rows(path: Path, text: str, separator: str, first_line: int) -> Iterator[Row]:
    lines = _filled_lines(path, text, first_line)
    if separator == SPACES:
        yield from (Row(number, _split_line(line, SPACES)) for number, line in lines)
        return
    row_lines: list[int] = []  # a quoted cell may run over several
    space_after_quote = re.compile(f'" +(?={re.escape(separator)}|$)')

    def feed() -> Iterator[str]:
        for number, line in lines:
            if row_lines or not line.lstrip().startswith("# "):
                row_lines.append(number)
                yield (space_after_quote.sub('"', line) if '" ' in line else line) + "\n"

    try:
        # Strict, or a stray quote would swallow the rows after it in silence.
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True):
            yield Row(row_lines[0], [cell.strip() for cell in cells])
            row_lines.clear()
    except csv.Error:
        raise OrchidError(
            f"{path}, line {row_lines[0]}: a quote opens a cell here and does not close at its end"
        ) from None


def _is_data(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= 2


def _find_header(sample: list[tuple[int, str]], layout: Layout) -> tuple[str, Row] | None:
    """The last line above the data that names the columns: a title may mention them too."""
    found = None
    for index, (number, line) in enumerate(sample):
        if found and _is_data(_split_line(line, found[0])):
            break
        commented = line.lstrip().startswith("#")
        if found and commented:
            continue
        below = sample[index + 1 :]
        for separator in _SEPARATORS:
            cells = _split_line(
                _BRACKETED.sub("", line) if separator == SPACES else line, separator
            )
            if not layout.is_header(cells):
                continue
            if separator == SPACES and _guess_separator(below) not in (SPACES, "\t"):
                continue
            if commented:
                # A comment is the header only if it fits the rows. A lone "#" may head a column.
                rows = (_split_line(text, separator) for _, text in below)
                width = len(next(filter(_is_data, rows), cells))
                if cells[0] == "#" and len(cells) > width:
                    del cells[0]
                if len(cells) != width:
                    continue
            found = separator, Row(number, cells)
            break
    return found


def _guess_separator(sample: list[tuple[int, str]]) -> str:
    """The one that gives the most rows of numbers and, among equals, the fewest scraps."""

    def merit(separator: str) -> tuple[int, int]:
        rows = [_split_line(line, separator) for _, line in sample]
        data = [cells for cells in rows if _is_data(cells)]
        return len(data), -sum(not is_number(cell) for cells in data for cell in cells if cell)

    return max(_SEPARATORS, key=merit)


def _first_row_line(
    path: Path, sample: list[tuple[int, str]], separator: str, layout: Layout
) -> int:
    """Where the rows of a file without a header begin."""
    rows = [Row(number, _split_line(line, separator)) for number, line in sample]
    rows = [row for row in rows if any(row.cells)]
    rows = [row for row in rows if not row.cells[0].startswith("#")] or rows
    data = [row for row in rows if _is_data(row.cells)]
    expected = layout.description
    if not data:
        number, line = sample[0]
        raise OrchidError(f"{path}, line {number}: expected {expected}, found {shown(line)}")
    typical = data[len(data) // 2].cells
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        if any(map(is_number, filled)) and not (separator == SPACES and _is_prose(filled, typical)):
            return row.line  # broken rows too, which the caller will name
        has_columns = separator != SPACES or layout.names_a_column(filled)
        if has_columns and len(filled) > 1 and len(row.cells) == len(typical):
            raise OrchidError(
                f"{path}, line {row.line}: expected {expected}, found {shown(', '.join(filled))}"
            )
        warn(f"{path}, line {row.line}: taken for a title and left out")
    return data[0].line


def _is_prose(words: list[str], typical_row: list[str]) -> bool:
    """Tells a title such as "Survey of 2024" from a row with one broken value."""
    if any(is_number(left) and is_number(right) for left, right in pairwise(words)):
        return False
    extra = sum(not is_number(w) for w in words) - sum(not is_number(w) for w in typical_row)
    return extra > (1 if len(words) == len(typical_row) else 0)
