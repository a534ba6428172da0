"""Which board is which: a file beside the site file, by the boards' serial numbers."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from orchid.errors import OrchidError
from orchid.files.text import shown, warn
from orchid.flash.bundle import Bundle, Role

ORDINARY = 0  # as a sink's number, which users count from 1


class Entry(BaseModel):
    node: str
    sink: int | None  # from 1
    model: str
    network: str
    software: str
    flashed_at: str | None = None  # None if it was cut off


class _Document(BaseModel):
    format: Literal[1] = 1
    boards: dict[str, Entry] = {}


class Register:
    def __init__(self, site_file: Path, bundle: Bundle) -> None:
        self.path = site_file.with_suffix(".boards.json")
        self._design = bundle.design
        self._network, self._software = bundle.network, bundle.software
        self.boards = self._load()

    def _load(self) -> dict[str, Entry]:
        try:
            return _Document.model_validate_json(self.path.read_bytes()).boards
        except FileNotFoundError:
            return {}
        except ValidationError as error:
            raise OrchidError(
                f"{self.path} is damaged or from a later release ({error.errors()[0]['msg']}); "
                "restore it, or move it away to start a new list of boards"
            ) from None

    def is_up_to_date(self, entry: Entry) -> bool:
        is_current = (entry.network, entry.software) == (self._network, self._software)
        return is_current and entry.flashed_at is not None

    def waiting(self) -> list[int]:
        """The nodes without a board, sinks first."""
        ids, taken = self._design.geometry.ids, {entry.node for entry in self.boards.values()}
        order = dict.fromkeys([*self._design.constants.sinks, *range(len(ids))])
        return [node for node in order if ids[node] not in taken]

    def role_for(self, serial_number: str | None, node: int | None, sink: int | None) -> Role:
        """What the user asks for; else what this board was; else the next node without one."""
        ids, sinks = self._design.geometry.ids, self._design.constants.sinks
        if sink is not None and sink > len(sinks):
            raise OrchidError(f"--sink-number {sink}: the site has {len(sinks)} in all")
        known = self.boards.get(serial_number or "")
        if node is None and known and known.node in ids:
            node = ids.index(known.node)
        if node is None:
            node = next(iter(self.waiting()), None)
        if node is None:
            raise OrchidError(
                "every node has a board; give --node to say which one this board replaces"
            )
        if sink is None:
            sink = self._usual_sink(node)
        return Role(node, None if sink == ORDINARY else sink - 1)

    def _usual_sink(self, node: int) -> int:
        """As the site file says, unless a sink has been moved since that last changed."""
        sinks, name = self._design.constants.sinks, self._design.geometry.ids[node]
        current = {e.node: e.sink for e in self.boards.values() if e.network == self._network}
        if name in current:
            return current[name] or ORDINARY
        by_site = sinks.index(node) + 1 if node in sinks else ORDINARY
        return ORDINARY if by_site in current.values() else by_site

    def record(self, serial_number: str, model: str, role: Role) -> Entry:
        entry = Entry(
            node=self._design.geometry.ids[role.node],
            sink=None if role.sink_number is None else role.sink_number + 1,
            model=model,
            network=self._network,
            software=self._software,
        )
        self.boards = self._load()  # another terminal may be flashing too
        for other, old in list(self.boards.items()):
            if other != serial_number and old.node == entry.node:
                del self.boards[other]
                warn(f"board {other} was node {shown(old.node)}: flash it anew or switch it off")
            elif other != serial_number and entry.sink and old.sink == entry.sink:
                warn(f"board {other} is sink {old.sink} too: flash it anew or switch it off")
        self.boards[serial_number] = entry
        self._save()
        return entry

    def confirm(self, serial_number: str) -> None:
        entry = self.boards[serial_number]
        entry.flashed_at = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        self.boards = self._load() | {serial_number: entry}
        self._save()

    def _save(self) -> None:
        draft = self.path.with_name(f"{self.path.name}.{os.getpid()}")
        draft.write_text(_Document(boards=self.boards).model_dump_json(indent=1) + "\n", "utf-8")
        draft.replace(self.path)
