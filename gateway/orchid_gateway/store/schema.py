"""Creating and recognising a database, and tying it to one network."""

import hashlib
import json
import sqlite3
from importlib.resources import files
from pathlib import Path

from orchid_gateway.deployment import Deployment
from orchid_gateway.errors import GatewayError

FORMAT = 1
# Gives samples or summary parts their `started_ms`. CROSS keeps the tables in this order.
DATED = "CROSS JOIN cycles USING (cycle, via)"
# Enough for appending, and for reading straight through.
SMALL_CACHE = "PRAGMA cache_size = -512"
_APPLICATION_ID = int.from_bytes(b"ORCH")


def is_blank(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master").fetchone() is None


def check_format(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise GatewayError(f"{path} is not an ORCHID database")
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version != FORMAT:
        raise GatewayError(f"{path} is in format {version}; this ORCHID knows format {FORMAT}")


def create(db: sqlite3.Connection) -> None:
    """Makes the tables and leaves the transaction open, so that none is seen half made."""
    tables = (files(__package__) / "schema.sql").read_text()
    db.executescript(
        f"BEGIN IMMEDIATE; PRAGMA application_id = {_APPLICATION_ID};"
        f"PRAGMA user_version = {FORMAT}; {tables}"
    )


def adopt(db: sqlite3.Connection, path: Path, deployment: Deployment) -> None:
    """Records the deployment, unless the database holds the data of another."""
    period_ms = round(deployment.period_s * 1000)
    meaning = [list(deployment.node_ids), list(deployment.sensors), period_ms]
    meaning += [bool(deployment.summary), bool(deployment.emulated)]
    fingerprint = hashlib.sha256(
        b"orchid database" + deployment.key + json.dumps(meaning).encode()
    ).hexdigest()
    (stored,) = db.execute("SELECT fingerprint FROM network").fetchone() or (None,)
    in_use = db.execute("SELECT 1 FROM cycles").fetchone()
    if in_use and deployment.emulated and stored == fingerprint:
        raise GatewayError(
            f"{path} holds an earlier emulation, whose cycles would be confused with this one's;"
            " remove it, or give --db a new file"
        )
    if in_use and stored != fingerprint:
        raise GatewayError(
            f"{path} belongs to another network: {_difference(db, deployment)}. Its cycles and"
            " node numbers would be confused with this one's; give --db a new file"
        )
    for table in ("network", "nodes", "sensors"):
        db.execute(f"DELETE FROM {table}")
    settings = (period_ms, deployment.summary, deployment.health_every, deployment.emulated)
    db.execute(
        "INSERT INTO network VALUES (?, ?, ?, ?, ?, ?)",
        (fingerprint, *settings, deployment.readings_end_ms),
    )
    sinks = set(deployment.sinks)
    places = enumerate(zip(deployment.node_ids, deployment.positions, strict=True))
    db.executemany(
        "INSERT INTO nodes VALUES (?, ?, ?, ?, ?)",
        ((node, name, float(x), float(y), node in sinks) for node, (name, (x, y)) in places),
    )
    db.executemany(
        "INSERT INTO sensors VALUES (?, ?, ?)",
        zip(range(len(deployment.sensors)), deployment.sensors, deployment.units, strict=True),
    )


def _difference(db: sqlite3.Connection, deployment: Deployment) -> str:
    period_ms, emulated = db.execute("SELECT period_ms, emulated FROM network").fetchone()
    if emulated != deployment.emulated:
        return "it holds an emulation" if emulated else "a gateway collected it"
    for table, names in (("nodes", deployment.node_ids), ("sensors", deployment.sensors)):
        if [name for (name,) in db.execute(f"SELECT name FROM {table}")] != list(names):
            return f"its {table} differ"
    if period_ms != round(deployment.period_s * 1000):
        return f"its period is {period_ms / 1000:g} s"
    return "its key or settings differ"
