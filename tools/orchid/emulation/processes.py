"""Chosen nodes of an emulation as real MicroPython processes, each with its flashed bundle."""

import os
import shutil
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from orchid.design import Design
from orchid.emulation.run import network_key
from orchid.errors import OrchidError
from orchid.flash.bundle import Bundle, Role, compile_package, write_files
from orchid_emulator.micropython.process import (
    HARNESS_SOURCES,
    HEAP_KIB,
    ProcessError,
    ProcessFirmware,
)

MAX_PROCESSES = 500


def find_micropython() -> Path:
    """The one installed beside this Python, or else the one on PATH."""
    found = shutil.which("micropython", path=sysconfig.get_path("scripts"))
    found = found or shutil.which("micropython")
    if not found or os.name != "posix":
        raise OrchidError(
            'this needs MicroPython\'s unix port: pip install ".[micropython]" on Linux, '
            "or put `micropython` on PATH"
        )
    return Path(found).absolute()


@contextmanager
def micropython_boards(
    design: Design, selection: str, heap_kib: int = HEAP_KIB
) -> Iterator[Callable[[int], ProcessFirmware | None]]:
    """Yields `Hooks.firmware`. Select "all", "sinks", or ids between spaces or semicolons."""
    nodes = _select(design, selection)
    micropython = find_micropython()
    # Their sensors are read by the emulator, but a sensor file must compile all the same.
    bundle = Bundle(design, design.site_key(network_key(design)), design.site.network.sensor_file)

    def flash(folder: Path, node: int, sink_number: int | None) -> None:
        bundle.write_folder(Role(node, sink_number), folder)

    with TemporaryDirectory(prefix="orchid-boards-") as name:
        harness = Path(name)
        write_files(compile_package(HARNESS_SOURCES), harness)
        folders = {node: harness / str(node) for node in nodes}
        boards = {
            node: ProcessFirmware(micropython, harness, folder, partial(flash, folder), heap_kib)
            for node, folder in folders.items()
        }
        try:
            yield boards.get
        except ProcessError as error:
            raise OrchidError(f"node {design.geometry.ids[error.node]}: {error}") from error
        finally:
            for board in boards.values():
                board.halt()


def _select(design: Design, selection: str) -> set[int]:
    ids = design.geometry.ids
    nodes: set[int] = set()
    # An id may hold spaces, if it stands between semicolons.
    parts = [part.strip() for part in selection.split(";")]
    for name in (word for part in parts for word in ([part] if part in ids else part.split())):
        if name == "all":
            nodes.update(range(len(ids)))
        elif name == "sinks":
            nodes.update(design.constants.sinks)
        else:
            nodes.add(design.geometry.find(name, "--micropython"))
    if not nodes:
        raise OrchidError("--micropython needs all, sinks, or ids between spaces or semicolons")
    if len(nodes) > MAX_PROCESSES:
        raise OrchidError(
            f"--micropython would start {len(nodes):,} processes, and the limit is "
            f"{MAX_PROCESSES}: name some nodes, or use a smaller field"
        )
    return nodes
