"""Runs parts of the study, and writes their files."""

from collections.abc import Sequence
from pathlib import Path

from orchid.errors import OrchidError
from orchid.executor import Executor
from orchid.extras import require
from orchid.files.text import shown, suggestion
from orchid.pictures.canvas import picture
from orchid.results import make_folder, write_csv
from orchid.study.page import page
from orchid.study.part import Part, Row, Sizes, Study
from orchid.study.parts import PARTS

_MARKER = ".orchid-study"
_PICTURES = ("png", "svg")


def choose_parts(name: str | None) -> list[Part]:
    if name is not None and name not in PARTS:
        raise OrchidError(f"the study has no part {shown(name)}; {suggestion(name, PARTS)}")
    return list(PARTS.values()) if name is None else [PARTS[name]]


def page_name(parts: Sequence[Part]) -> str:
    """A single part leaves the whole study's page alone."""
    return f"{parts[0].name}.html" if len(parts) == 1 else "index.html"


def run_study(
    parts: Sequence[Part], sizes: Sizes, executor: Executor, folder: Path | None
) -> list[tuple[Part, list[Row]]]:
    """Without a folder, nothing is written."""
    if [part.name for part in parts] != ["table"]:
        require("study", "the study", "scipy")
    if folder is not None:
        require("study", "drawing the study", "matplotlib")
        names = [f"{part.name}.{kind}" for part in parts for kind in ("csv", *_PICTURES)]
        make_folder(folder, _MARKER, [page_name(parts), *names])
    study, results = Study(sizes, executor), []
    for number, part in enumerate(parts, 1):
        study.label = f"{part.name} (part {number} of {len(parts)})"
        results.append((part, part.rows(study)))
        if folder is not None:
            _write(*results[-1], folder)
    if folder is not None:
        (folder / page_name(parts)).write_text(page(results, sizes), encoding="utf-8")
    return results


def _write(part: Part, rows: list[Row], folder: Path) -> None:
    write_csv(folder / f"{part.name}.csv", rows)
    for kind in _PICTURES:
        with picture(folder / f"{part.name}.{kind}", *part.size_in) as figure:
            part.draw(figure, rows)
