"""orchid export."""

import io
import signal
import sys
from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import typer

from orchid.cli.status import Database
from orchid.errors import OrchidError

_TIME_HELP = "ISO 8601 (UTC unless it says otherwise), or an age such as 12h."


class Format(StrEnum):
    csv = "csv"
    jsonl = "jsonl"


def export(
    db: Database,
    form: Annotated[Format, typer.Option("--format", help="Of each row.")] = Format.csv,
    node: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this node; repeatable.")
    ] = None,
    sensor: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this sensor; repeatable.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"Sampled at or after: {_TIME_HELP}")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Sampled before.")] = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on printing readings as they arrive.")
    ] = False,
) -> None:
    """Write stored readings to standard output."""
    from orchid_gateway import export as exporter
    from orchid_gateway import times
    from orchid_gateway.queries.readings import FOREVER_MS, Selection
    from orchid_gateway.store import Reader

    if follow and until is not None:
        raise OrchidError("--follow has no end, so it cannot go with --until")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    with Reader(db) as reader:
        now_ms = reader.now_ms()
        since_ms = -FOREVER_MS if since is None else times.parse(since, now_ms)
        until_ms = FOREVER_MS if until is None else times.parse(until, now_ms)
        if since_ms >= until_ms:
            raise OrchidError("--since must be earlier than --until")
        selection = Selection(node or (), sensor or (), since_ms, until_ms)
        if follow:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(*[KeyboardInterrupt] if follow else []):
            exporter.export(reader, selection, form.value, sys.stdout, follow)
