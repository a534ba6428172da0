"""orchid init."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from orchid.cli.network import Network, takes_network
from orchid.errors import OrchidError


@takes_network
def init(
    network: Network,
    file: Annotated[
        Path | None, typer.Argument(help="Where to write.  [default: site.toml]")
    ] = None,
    sensor: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A sensor on every node. Repeatable.")
    ] = None,
) -> None:
    """Write a commented site file, and a network key beside it."""
    from orchid.files.key import create_key, key_path
    from orchid.files.sitefile import write_site

    if file is None and network.site is not None and not os.path.lexists(network.site):
        file, network = network.site, replace(network, site=None)
    file = file or Path("site.toml")
    for path in (file, key_path(file)):
        if os.path.lexists(path):
            raise OrchidError(f"{path} exists already; name another file, or remove it first")
    design = network.design(sensors=sensor)
    write_site(file, design.site)
    create_key(file)
    typer.echo(
        f"Wrote {file} for {len(design.geometry.ids):,} nodes, and its key {key_path(file)}."
    )
    typer.echo("Keep the key private: boards and the gateway need it, nobody else does.")
