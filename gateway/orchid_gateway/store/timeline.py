"""When each cycle began, in UTC.

The network's clock may be thousands of ppm off and its cycle numbers may jump, so times come
from anchors: moments at which a sink said where the network's clock stood.
"""

import sqlite3
from typing import NamedTuple

CLOCK_TOLERANCE = 0.01  # twice what the worst sleep clock is off by

_PACE_BASELINE_MS = 600_000  # over this span, 20 ms of jitter on the link is 33 ppm
_PACE_MEMORY_MS = 86_400_000


class Run(NamedTuple):
    """Consecutive cycles that a sink lived through, and its ms since the last of them began."""

    first: int
    last: int
    age_ms: int


class Sighting(NamedTuple):
    """What a sink said about time, and when."""

    sink: int
    boot: int
    utc_ms: int
    runs: list[Run]


class _Anchor(NamedTuple):
    cycle: int
    network_ms: int
    utc_ms: int


class Timeline:
    """The time of one connected part of a site. Works inside the writer's transaction."""

    def __init__(self, db: sqlite3.Connection, number: int, period_ms: int) -> None:
        self._db = db
        self._number = number
        self._period_ms = period_ms
        self._sightings: dict[int, Sighting] = {}  # by sink, the freshest last

    def observe(self, sighting: Sighting) -> None:
        self._sightings.pop(sighting.sink, None)
        self._sightings[sighting.sink] = sighting
        run = sighting.runs[-1]
        self.date(run.last, sighting.utc_ms)
        self._db.execute(
            "UPDATE cycles SET anchor_ms = ?, anchor_age_ms = ?"
            " WHERE cycle = ? AND timeline = ? AND anchor_ms IS NULL",
            (sighting.utc_ms, run.age_ms, run.last, self._number),
        )
        self._db.execute(
            "REPLACE INTO sinks VALUES (?, ?, ?, ?)",
            (sighting.sink, sighting.boot, run.last, sighting.utc_ms),
        )
        self._learn_pace(run, self._anchor_of(run, sighting))

    def date(self, cycle: int, now_ms: int) -> None:
        """Gives the cycle its time, unless it has one."""
        key = cycle, self._number
        known = self._db.execute("SELECT 1 FROM cycles WHERE cycle = ? AND timeline = ?", key)
        if not known.fetchone():
            self._db.execute(
                "INSERT INTO cycles (cycle, timeline, started_ms) VALUES (?, ?, ?)",
                (*key, round(self._estimate_ms(cycle, now_ms))),
            )

    def _estimate_ms(self, cycle: int, now_ms: int) -> float:
        before = self._stored_anchor("cycle < ? ORDER BY cycle DESC", cycle)
        for sighting in reversed(self._sightings.values()):
            for run in reversed(sighting.runs):
                if run.first <= cycle <= run.last:
                    after = self._anchor_of(run, sighting)
                    unbroken = before and before.cycle >= run.first
                    pace = _pace(before, after) if before and unbroken else None
                    # Too slow a pace means that the host's clock was set in between.
                    if pace is not None and not 0 <= pace <= 1 + CLOCK_TOLERANCE:
                        pace = None
                    return self._project(after, cycle, pace)

        # No sink remembers this cycle: it lies before a reboot, and maybe before a jump.
        later = self._stored_anchor("cycle > ? ORDER BY cycle", cycle)
        if before is None:
            # Without any anchor, the reading came through a sink of another part.
            return self._project(later, cycle) if later else now_ms
        if later is None:
            return self._project(before, cycle)
        pace = _pace(before, later)
        if pace is not None and abs(pace - 1) <= CLOCK_TOLERANCE:
            return self._project(before, cycle, pace)
        # Cut-off nodes may have gone on with the old numbers after the jump, but not past now.
        by_old_ms = self._project(before, cycle)
        return by_old_ms if by_old_ms < now_ms + self._period_ms else self._project(later, cycle)

    def _project(self, anchor: _Anchor, cycle: int, pace: float | None = None) -> float:
        if pace is None:
            pace = self._known_pace() or 1
        return anchor.utc_ms + (cycle * self._period_ms - anchor.network_ms) * pace

    def _learn_pace(self, run: Run, now: _Anchor) -> None:
        oldest = max(run.first, run.last - 1 - _PACE_MEMORY_MS // self._period_ms)
        then = self._stored_anchor("cycle >= ? ORDER BY cycle", oldest)
        if then is None or now.network_ms - then.network_ms < _PACE_BASELINE_MS:
            return
        pace = _pace(then, now)
        if pace is None or abs(pace - 1) > CLOCK_TOLERANCE:
            return
        if self._known_pace() is None:
            # What a sink held before any host listened was dated by its own clock alone.
            span = self._number, run.first, then.cycle
            self._db.execute(
                "UPDATE cycles SET started_ms = CAST(round(? + (cycle * ? - ?) * ?) AS INTEGER)"
                " WHERE timeline = ? AND cycle BETWEEN ? AND ?",
                (then.utc_ms, self._period_ms, then.network_ms, pace, *span),
            )
        self._db.execute("REPLACE INTO paces VALUES (?, ?)", (self._number, pace))

    def _known_pace(self) -> float | None:
        query = "SELECT pace FROM paces WHERE timeline = ?"
        row = self._db.execute(query, (self._number,)).fetchone()
        return float(row[0]) if row else None

    def _anchor_of(self, run: Run, sighting: Sighting) -> _Anchor:
        return _Anchor(run.last, run.last * self._period_ms + run.age_ms, sighting.utc_ms)

    def _stored_anchor(self, search: str, cycle: int) -> _Anchor | None:
        row = self._db.execute(
            "SELECT cycle, cycle * ? + anchor_age_ms, anchor_ms FROM cycles INDEXED BY anchors"
            f" WHERE anchor_ms IS NOT NULL AND timeline = ? AND {search} LIMIT 1",
            (self._period_ms, self._number, cycle),
        ).fetchone()
        return _Anchor(*row) if row else None


def _pace(earlier: _Anchor, later: _Anchor) -> float | None:
    span_ms = later.network_ms - earlier.network_ms
    return (later.utc_ms - earlier.utc_ms) / span_ms if span_ms > 0 else None
