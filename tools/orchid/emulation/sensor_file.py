"""The user's own sensor file, run for emulated nodes."""

import runpy
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

from orchid.design import Design
from orchid.errors import OrchidError
from orchid.files.text import shown, warn
from orchid_emulator.scenario import Values
from orchid_node.protocol.outbox import Outbox
from orchid_node.protocol.sampling import file_readings
from orchid_node.records import MAX_HUNDREDTHS


class SensorFile:
    """Each node has its own copy of the file's variables. Each kind of mistake is named once."""

    def __init__(self, path: Path, design: Design) -> None:
        self._path = path
        self._design = design
        self._copies: dict[int, Callable[[str, int], Values]] = {}
        self._has_raised = False
        self._has_dropped = False

    def read(self, node: int, cycle: int) -> Values:
        name = self._design.geometry.ids[node]
        with redirect_stdout(sys.stderr):  # standard output is for the figures
            if node not in self._copies:
                self._copies[node] = self._load()
            try:
                values = self._copies[node](name, cycle)
            except Exception as error:
                if not self._has_raised:
                    self._has_raised = True
                    self._warn(name, cycle, f"raised {error!r}, which costs the reading")
                return None
        if not self._has_dropped and self._drops(values):
            self._has_dropped = True
            self._warn(
                name,
                cycle,
                f"gave {values!r:.200}, but a node drops all except Python's own numbers within "
                f"±{MAX_HUNDREDTHS // 100:,}, named {', '.join(self._design.constants.sensors)}",
            )
        return values

    def _load(self) -> Callable[[str, int], Values]:
        try:
            return runpy.run_path(str(self._path))["read"]  # type: ignore[no-any-return]
        except Exception as error:
            raise OrchidError(
                f"{self._path} must load here and define read(node, cycle), but: {error!r}"
            ) from error

    def _drops(self, values: Values) -> bool:
        outbox = Outbox(0, self._design.constants.payload_bytes, 0)
        file_readings(self._design.constants, outbox, 0, 0, values)
        return outbox.dropped > 0

    def _warn(self, name: str, cycle: int, trouble: str) -> None:
        warn(f"{self._path}: read({shown(name)}, {cycle}) {trouble}. This is said only once")
