"""What a database holds, in the figures by which an emulation is judged."""

import os
from dataclasses import dataclass

from orchid_gateway.store import Reader
from orchid_gateway.store.schema import DATED, SMALL_CACHE


@dataclass(frozen=True, slots=True)
class Delivery:
    """Latency is received_at minus sampled_at, and 0 where nothing was delivered."""

    delivered: int
    delivered_same_cycle: int
    duplicates: int
    latency_mean_s: float
    latency_max_s: float


@dataclass(frozen=True)
class Tally(Delivery):
    """Nodes and cycles with nothing delivered are left out.

    A summary counts as the readings in it, and belongs to the node that closed it.
    """

    per_node: dict[str, Delivery]
    per_cycle: dict[int, Delivery]


@dataclass(slots=True)
class _Sums:
    delivered: int = 0
    same_cycle: int = 0
    duplicates: int = 0
    latency_ms: int = 0
    latency_max_ms: int = 0

    def add(self, count: int, same_cycle: int, latency_ms: int, latency_max_ms: int) -> None:
        self.delivered += count
        self.same_cycle += same_cycle
        self.latency_ms += latency_ms
        self.latency_max_ms = max(self.latency_max_ms, latency_max_ms)

    def figures(self) -> tuple[int, int, int, float, float]:
        mean_s = self.latency_ms / max(1, self.delivered + self.duplicates) / 1000
        return self.delivered, self.same_cycle, self.duplicates, mean_s, self.latency_max_ms / 1000


def tally(path: str | os.PathLike[str]) -> Tally:
    with Reader(path) as reader:
        db = reader.db
        db.execute(SMALL_CACHE)
        db.execute("BEGIN")  # one snapshot for all the figures
        table, weight, identity = (
            ("summary_parts", "count", "cycle, sensor, node, serial")
            if reader.summary
            else ("samples", "1", "cycle, node, sensor")
        )
        groups: dict[str, dict[int, _Sums]] = {"node": {}, "cycle": {}}
        total = _Sums()
        for column, sums in groups.items():
            for key, *figures in db.execute(
                f"SELECT {column}, sum({weight}), sum({weight} * (received_cycle <= cycle)),"
                f" sum({weight} * (received_ms - started_ms)), max(received_ms - started_ms)"
                f" FROM {table} {DATED} GROUP BY {column}"
            ):
                sums.setdefault(key, _Sums()).add(*figures)
                if column == "cycle":
                    total.add(*figures)
        for node, cycle, surplus in db.execute(
            f"SELECT node, cycle, (count(*) - 1) * max({weight}) FROM {table}"
            f" GROUP BY {identity} HAVING count(*) > 1"
        ):
            for each in (total, groups["node"][node], groups["cycle"][cycle]):
                each.delivered -= surplus
                each.duplicates += surplus
        return Tally(
            *total.figures(),
            {reader.nodes[node].name: Delivery(*s.figures()) for node, s in groups["node"].items()},
            {cycle: Delivery(*sums.figures()) for cycle, sums in groups["cycle"].items()},
        )
