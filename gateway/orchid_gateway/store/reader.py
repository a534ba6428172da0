"""Opening a database to read it, beside a running gateway or without one."""

import os
import sqlite3
import time
from pathlib import Path
from typing import NamedTuple, Self

from orchid_gateway.errors import GatewayError
from orchid_gateway.store import schema


class Node(NamedTuple):
    name: str
    x: float
    y: float
    sink: bool


class Sensor(NamedTuple):
    name: str
    unit: str


class Reader:
    """A connection that cannot write, with the network's description. Nodes go by index."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.is_dir():
            raise GatewayError(f"{self.path} is a folder, not a database")
        if not self.path.is_file():
            raise GatewayError(f"there is no database at {self.path}")
        try:
            self.db = _connect(self.path)
            try:
                self._describe()
            except BaseException:
                self.db.close()
                raise
        except sqlite3.Error as error:
            raise GatewayError(f"cannot read {self.path} as a database: {error}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self.db.close()
        if isinstance(error, sqlite3.Error):
            raise GatewayError(f"cannot read {self.path}: {error}") from error

    def now_ms(self) -> int:
        """The present. An emulation has its own, which ends at the last thing stored."""
        if not self.emulated:
            return round(time.time() * 1000)
        (now_ms,) = self.db.execute(
            "SELECT max(ms) FROM (SELECT heard_ms AS ms FROM sinks UNION ALL"
            " SELECT * FROM (SELECT received_ms FROM samples ORDER BY id DESC LIMIT 1))"
        ).fetchone()
        return int(now_ms or 0)

    def node_index(self, name: str) -> int:
        if name not in self._node_indexes:
            raise GatewayError(f"there is no node {name!r}; ids look like {self.nodes[0].name!r}")
        return self._node_indexes[name]

    def sensor_index(self, name: str) -> int:
        names = [sensor.name for sensor in self.sensors]
        if name not in names:
            raise GatewayError(f"there is no sensor {name!r}; there are: {', '.join(names)}")
        return names.index(name)

    def _describe(self) -> None:
        db = self.db
        schema.check_format(db, self.path)
        self.period_ms: int
        self.health_every: int
        self.readings_end_ms: int | None
        self.period_ms, self.health_every, self.readings_end_ms, summary, emulated = db.execute(
            "SELECT period_ms, health_every, readings_end_ms, summary, emulated FROM network"
        ).fetchone()
        self.summary = bool(summary)
        self.emulated = bool(emulated)
        nodes = db.execute("SELECT name, x, y, sink FROM nodes ORDER BY node")
        self.nodes = [Node(name, x, y, bool(sink)) for name, x, y, sink in nodes]
        sensors = db.execute("SELECT name, unit FROM sensors ORDER BY sensor")
        self.sensors = [Sensor(*row) for row in sensors]
        self._node_indexes = {node.name: index for index, node in enumerate(self.nodes)}


def _connect(path: Path) -> sqlite3.Connection:
    path = path.resolve()
    if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        options = "mode=rw"  # so that the last one out removes SQLite's side files
    elif Path(f"{path}-wal").exists():
        options = "mode=ro"
    else:
        options = "immutable=1"  # nobody writes, and we may not make the side files
    db = sqlite3.connect(
        f"{path.as_uri()}?{options}", uri=True, isolation_level=None, check_same_thread=False
    )
    db.execute("PRAGMA query_only = ON")
    return db
