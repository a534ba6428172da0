"""The results so far, a line each, so that a sweep can go on after any interruption."""

import json
import os
from pathlib import Path
from typing import Any

from orchid.errors import OrchidError

_FORMAT = 1


class Journal:
    """`results` are by a digest of all that decides a run, so none is ever reused wrongly."""

    def __init__(self, path: Path) -> None:
        self.results: dict[str, dict[str, Any]] = {}
        self._path = path
        text = path.read_bytes()
        for line in text.splitlines():
            try:
                entry = json.loads(line)
                if entry["format"] != _FORMAT:
                    raise OrchidError(f"{path} is from another release of ORCHID; name a new --out")
                self.results[entry["run"]] = dict(entry["result"])
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a kill or a full disk; that run is done again
        if text and not text.endswith(b"\n"):
            self._append("")

    def add(self, run: str, result: dict[str, Any]) -> None:
        self._append(json.dumps({"format": _FORMAT, "run": run, "result": result}))
        self.results[run] = result

    def _append(self, line: str) -> None:
        with open(self._path, "a", encoding="ascii") as file:
            file.write(line + "\n")
            file.flush()
            os.fsync(file.fileno())
