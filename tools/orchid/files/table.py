"""Delimited text to rows: finds the separator, the header, and what stands above it."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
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
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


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


def parse_table(
    path: Path, text: str, is_header: Callable[[set[str]], bool], expected: str, max_rows: int
) -> Table:
    """`is_header` is given a line's column names; `expected` describes them in messages."""
    sample = list(islice(_filled_lines(path, text, 1), _SAMPLE_LINES))
    if not sample:
        raise OrchidError(f"{path} is empty; expected {expected}")
    separator, header = _find_header(sample, is_header) or (_guess_separator(sample), None)
    first_line = header.line + 1 if header else _first_row_line(path, sample, separator, expected)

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
    if not (rows or doubtful):
        raise OrchidError(f"{path} has no rows of data")
    return Table(path, separator, header, rows or doubtful)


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


def _find_header(
    sample: list[tuple[int, str]], is_header: Callable[[set[str]], bool]
) -> tuple[str, Row] | None:
    """The last line above the data that names the columns: a title may mention them too."""
    found = None
    for index, (number, line) in enumerate(sample):
        if found and _is_data(_split_line(line, found[0])):
            break
        commented = line.lstrip().startswith("#")
        if found and commented:
            continue
        below = [text for _, text in sample[index + 1 :]]
        for separator in _SEPARATORS:
            words = _BRACKETED.sub("", line) if separator == SPACES else line
            cells = _split_line(words, separator)
            if commented and cells[:1] == ["#"]:
                # "#" heads a column of row numbers only if the rows have that column.
                widths = [len(_split_line(text, separator)) for text in below]
                cells = cells if len(cells) in widths[-1:] else cells[1:]
            if is_header(set(map(column_name, cells))) and (
                separator != SPACES or _guess_separator(sample[index + 1 :]) in (SPACES, "\t")
            ):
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
    path: Path, sample: list[tuple[int, str]], separator: str, expected: str
) -> int:
    """Where the rows of a file without a header begin."""
    rows = [Row(number, _split_line(line, separator)) for number, line in sample]
    rows = [row for row in rows if any(row.cells)]
    rows = [row for row in rows if not row.cells[0].startswith("#")] or rows
    data = [row for row in rows if _is_data(row.cells)]
    if not data:
        number, line = sample[0]
        raise OrchidError(f"{path}, line {number}: expected {expected}, found {shown(line)}")
    typical = data[len(data) // 2].cells
    typical_words = sum(not is_number(cell) for cell in typical if cell)
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        words = sum(not is_number(cell) for cell in filled)
        is_prose = separator == SPACES and words > typical_words + 1
        if words < len(filled) and not is_prose:
            return row.line  # broken rows too, which the caller will name
        if separator != SPACES and len(filled) > 1 and len(row.cells) == len(typical):
            raise OrchidError(
                f"{path}, line {row.line}: expected {expected}, found {shown(', '.join(filled))}"
            )
        warn(f"{path}, line {row.line}: taken for a title and left out")
    return data[0].line
