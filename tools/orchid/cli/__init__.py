"""The `orchid` command. Commands import their heavy parts late, so that help answers at once."""

import os
import sys
from typing import Annotated

import typer

from orchid.cli import (
    bench,
    emulate,
    export,
    flash,
    gateway,
    identify,
    init,
    plan,
    status,
    study,
    sweep,
)
from orchid.errors import OrchidError
from orchid_gateway.errors import GatewayError

app = typer.Typer(
    help="Plan, emulate, flash and collect from ORCHID sensor networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"orchid {version('orchid-wsn')}")
        raise typer.Exit


@app.callback()
def _orchid(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the release and exit.")
    ] = False,
) -> None:
    """Keeps the commands as subcommands."""


app.command()(init.init)
app.command()(plan.plan)
app.command()(emulate.emulate)
app.command()(flash.flash)
app.command()(identify.identify)
app.command()(gateway.gateway)
app.command()(export.export)
app.command()(status.status)
app.command()(gateway.view)
app.command()(study.study)
app.command()(sweep.sweep)
app.command()(bench.bench)


def main() -> None:
    try:
        app()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OrchidError, GatewayError, OSError) as error:
        print(f"orchid: {error}", file=sys.stderr)
        sys.exit(2)
