"""The one writer of a database."""

import logging
import os
import sqlite3
import struct
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from itertools import chain
from pathlib import Path
from typing import Self

from orchid_gateway.deployment import Deployment
from orchid_gateway.errors import GatewayError, WriteError
from orchid_gateway.store import schema
from orchid_gateway.store.batch import Batch, Row
from orchid_gateway.store.timeline import Sighting, Timeline
from orchid_node import records

LOG_LINES = 10_000

_ROWS_A_STATEMENT = 64  # about twice as fast as one row at a time
_logger = logging.getLogger(__name__)


class Store:
    """Takes rows, and makes them durable together at `commit`. Use it from one thread at a time.

    `failures` counts the commits that failed, each of which threw its rows away.
    """

    def __init__(self, path: str | os.PathLike[str], deployment: Deployment) -> None:
        self.path = Path(path)
        self.deployment = deployment
        self.failures = 0
        self.counts: Counter[str] = Counter()  # since it was opened
        self._batch = Batch(deployment)
        if not self.path.parent.is_dir():
            raise GatewayError(f"cannot make {self.path}: there is no folder {self.path.parent}")
        if self.path.exists() and not self.path.is_file():
            raise GatewayError(f"{self.path} is not a file")
        with ExitStack() as stack:
            try:
                self._db = stack.enter_context(closing(_connect(self.path, timeout_s=2)))
                if not schema.is_blank(self._db):
                    schema.check_format(self._db, self.path)
                self._lock(stack)
                self._prepare()
            except sqlite3.Error as error:
                raise GatewayError(f"cannot open {self.path} as a database: {error}") from error
            self._resources = stack.pop_all()
        self._timelines: dict[int, Timeline] = {}  # by sink

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._resources:
            if kind is None:
                self.commit()

    def add_payload(self, payload: bytes, received_cycle: int, received_ms: int, via: int) -> None:
        self._pending().add_payload(payload, received_cycle, received_ms, via)

    def set_aside(self, reason: str, payload: bytes, received_cycle: int, received_ms: int) -> None:
        self._pending().set_aside.append((reason, payload, received_cycle, received_ms))

    def add_sighting(self, sighting: Sighting) -> None:
        self._pending().sightings.append(sighting)

    def add_log(self, at_ms: int, link: str, source: str, message: str) -> None:
        self._pending().log.append((at_ms, link, source, message))

    def move_cursor(self, name: str, position: tuple[int, int]) -> None:
        self._pending().cursors[name] = position

    def last_report(self, sink: int) -> tuple[int | None, int]:
        """The boot and the cycle that this sink last reported."""
        row = self._db.execute("SELECT boot, cycle FROM sinks WHERE node = ?", (sink,)).fetchone()
        return (row[0], row[1]) if row else (None, 0)

    def newest_cycle(self, sink: int) -> int:
        """The highest that this sink, or one with a radio path to it, has reported."""
        reports = self._db.execute("SELECT node, cycle FROM sinks")
        return max((cycle for other, cycle in reports if self._may_hear(sink, other)), default=0)

    def rival_of(self, sink: int) -> int | None:
        """A sink that should keep the same time as this one, but keeps a later one."""
        own = self._timelines.get(sink)
        for other, timeline in self._timelines.items():
            if own and self._may_hear(sink, other) and timeline.is_ahead_of(own):
                return other
        return None

    def _may_hear(self, one: int, other: int) -> bool:
        parts = self.deployment.parts
        return not parts or parts[one] == parts[other]

    def commit(self) -> None:
        if not self._batch.changed:
            return
        batch, self._batch = self._batch, Batch(self.deployment)
        try:
            self._db.execute("BEGIN IMMEDIATE")
            counts = self._write(batch)
            self._db.execute("COMMIT")
        except sqlite3.Error as error:
            self.failures += 1
            with suppress(sqlite3.Error):
                self._db.rollback()
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")  # lets the log be reused
            raise WriteError(f"cannot write to {self.path}: {error}") from error
        self.counts.update(counts)
        if counts["set_aside"]:
            _logger.warning(
                "%d records are kept in the table set_aside, not as readings: %s",
                counts["set_aside"],
                ", ".join(sorted({row[0] for row in batch.set_aside})),
            )

    def _lock(self, stack: ExitStack) -> None:
        # SQLite's own lock works on every system, and ends with the process that holds it.
        lock = stack.enter_context(closing(_connect(Path(f"{self.path.resolve()}-lock"), 0)))
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise GatewayError(
                f"another gateway or emulation is writing to {self.path}; stop it, or give one"
                " gateway all the ports"
            ) from None

    def _prepare(self) -> None:
        db = self._db
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA journal_size_limit = {16 << 20}")
        # An emulation can be run again, so it need not wait for the disk at each commit.
        db.execute(f"PRAGMA synchronous = {'NORMAL' if self.deployment.emulated else 'FULL'}")
        db.execute("PRAGMA fullfsync = ON")
        db.execute(schema.SMALL_CACHE)
        if schema.is_blank(db):
            schema.create(db)
        else:
            db.execute("BEGIN IMMEDIATE")
        schema.adopt(db, self.path, self.deployment)
        db.execute("COMMIT")

    def _pending(self) -> Batch:
        self._batch.changed = True
        return self._batch

    def _write(self, batch: Batch) -> Counter[str]:
        for sighting in batch.sightings:
            if sighting.sink not in self._timelines:
                period_ms = round(self.deployment.period_s * 1000)
                self._timelines[sighting.sink] = Timeline(self._db, period_ms, sighting)
            self._timelines[sighting.sink].observe(sighting)
        began_ms = {
            (cycle, via): self._timelines[via].date(cycle) for cycle, via in sorted(batch.cycles())
        }
        stored = self._write_samples(batch)
        stored += self._many(
            "INSERT OR IGNORE INTO summary_parts VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            batch.summary_parts,
        )
        for rows, columns in (
            (batch.queue_health, ("queue_cycle", "queued", "dropped")),
            (batch.link_health, ("link_cycle", "retries", "clock_error_ms", "battery_mv")),
        ):
            dated = [(node, began_ms[c, via], c, *figures) for c, node, *figures, via in rows]
            self._many(_health_upsert(*columns), dated)
        set_aside = self._many(
            "INSERT OR IGNORE INTO set_aside VALUES (?, ?, ?, ?)", batch.set_aside
        )
        cursors = [(name, *position) for name, position in batch.cursors.items()]
        self._many("REPLACE INTO cursors VALUES (?, ?, ?)", cursors)
        if self._many("INSERT INTO log VALUES (NULL, ?, ?, ?, ?)", batch.log):
            self._db.execute(
                "DELETE FROM log WHERE id <= (SELECT max(id) FROM log) - ?", (LOG_LINES,)
            )
        repeated = len(batch.samples) + len(batch.summary_parts) - stored
        return Counter(stored=stored, repeated=repeated, set_aside=set_aside)

    def _write_samples(self, batch: Batch) -> int:
        if not batch.samples:
            return 0
        (newest,) = self._db.execute("SELECT coalesce(max(id), 0) FROM samples").fetchone()
        stored = 0
        for start in range(0, len(batch.samples), _ROWS_A_STATEMENT):
            rows = batch.samples[start : start + _ROWS_A_STATEMENT]
            marks = ", ".join(["(NULL, ?, ?, ?, ?, ?, ?, ?, ?)"] * len(rows))
            stored += self._db.execute(
                f"INSERT OR IGNORE INTO samples VALUES {marks}", list(chain.from_iterable(rows))
            ).rowcount
        self._db.execute(
            "INSERT INTO latest SELECT node, sensor, cycle, id FROM samples WHERE id > ?"
            " ON CONFLICT (node, sensor) DO UPDATE"
            " SET cycle = excluded.cycle, sample = excluded.sample WHERE excluded.cycle > cycle",
            (newest,),
        )
        if stored < len(batch.samples):
            batch.set_aside += [_as_conflict(row) for row in batch.samples if self._differs(row)]
        return stored

    def _differs(self, sample: Row) -> bool:
        query = "SELECT 1 FROM samples WHERE cycle = ? AND node = ? AND sensor = ? AND value != ?"
        return self._db.execute(query, sample[:4]).fetchone() is not None

    def _many(self, statement: str, rows: Sequence[Sequence[object]]) -> int:
        return self._db.executemany(statement, rows).rowcount if rows else 0


def _connect(path: Path, timeout_s: float) -> sqlite3.Connection:
    return sqlite3.connect(
        path.absolute(), timeout=timeout_s, isolation_level=None, check_same_thread=False
    )


def _health_upsert(cycle: str, *figures: str) -> str:
    columns = ("reported_ms", cycle, *figures)
    return (
        f"INSERT INTO health (node, {', '.join(columns)}) VALUES (?{', ?' * len(columns)})"
        " ON CONFLICT (node) DO UPDATE"
        f" SET {', '.join(f'{name} = excluded.{name}' for name in columns)}"
        f" WHERE excluded.{cycle} > {cycle}"
    )


def _as_conflict(sample: Row) -> tuple[str, bytes, int, int]:
    cycle, node, sensor, value, alarm, received_cycle, received_ms, _ = sample
    code = sensor | records.ALARM if alarm else sensor
    record = struct.pack(records.READING_FORMAT, node, code, cycle & 0xFFFF, value)
    return "a second value for one reading", record, received_cycle, received_ms
