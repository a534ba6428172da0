"""Rows of results as CSV, in a folder of their own."""

import csv
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from orchid.errors import OrchidError
from orchid_gateway.export import spreadsheet_text


def make_folder(folder: Path, marker: str, outputs: Sequence[str]) -> None:
    """A folder without `marker` is not ours, so none of its files may be replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        foreign = [name for name in outputs if (folder / name).exists()]
        if foreign and not (folder / marker).exists():
            raise OrchidError(f"--out {folder}: this would replace {foreign[0]}; name a new folder")
        (folder / marker).touch()
    except OSError as error:
        reason = "that is a file" if folder.is_file() else error.strerror
        raise OrchidError(f"--out {folder}: {reason}") from None


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Whole or not at all. A row may lack columns."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    partial = path.with_name(f".{path.name}.part")
    with open(partial, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    os.replace(partial, path)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.10g}"
    return spreadsheet_text(value) if isinstance(value, str) else value
