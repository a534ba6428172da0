"""What an emulation showed: the emulator's meters beside what the gateway stored."""

from dataclasses import dataclass
from statistics import fmean
from typing import Any

from orchid.design import Design
from orchid_emulator.measurements import Measurements
from orchid_gateway.tally import Delivery, Tally

_NOTHING = Delivery(0, 0, 0, 0, 0)


@dataclass(frozen=True)
class Outcome:
    design: Design
    measured: Measurements
    stored: Tally | None  # None when a separate gateway did the storing

    def figures(self) -> dict[str, Any]:
        """The document of `orchid emulate --json`."""
        measured, ids = self.measured, self.design.geometry.ids
        nodes = measured.nodes
        joined = [node for node in nodes if node.join_s is not None and not node.is_sink]
        joins_s = [node.join_s or 0 for node in joined] or [0]
        lives_days = [node.battery_days for node in joined if node.battery_days] or [0]
        return {
            "nodes": len(nodes),
            "generated": sum(node.generated for node in nodes),
            **_delivery(self.stored),
            "collisions": measured.frames_lost.get("collision", 0),
            "radio_wakes": sum(node.radio_wakes for node in nodes),
            "duty_cycle": fmean([node.duty_cycle for node in joined] or [0]),
            "battery_days": {"mean": fmean(lives_days), "min": min(lives_days)},
            "join_s": {"mean": fmean(joins_s), "max": max(joins_s)},
            "killed": [ids[n] for n, node in enumerate(nodes) if not node.is_alive],
            "out_of_step": [
                ids[n]
                for n, node in enumerate(nodes)
                if node.is_alive and not node.counters.in_step
            ],
            "unreachable": [ids[node] for node in self.design.unreachable],
            "dropped": sum(node.counters.dropped for node in nodes),
            "retries": sum(node.counters.retries for node in nodes),
            "frames_sent": measured.frames_sent,
            "frames_lost": dict(sorted(measured.frames_lost.items())),
            "frames_rejected": {
                "forged": sum(node.counters.forged for node in nodes),
                "untimely": sum(node.counters.untimely for node in nodes),
            },
            "simulated_s": measured.simulated_s,
            "startup_s": measured.startup_s,
        }

    def node_figures(self) -> list[dict[str, Any]]:
        """A summary does not say whose readings it holds, so it gives no delivery for a node."""
        stored = None if self.design.constants.summary else self.stored
        return [
            {
                "id": name,
                "generated": node.generated,
                **_delivery(stored and stored.per_node.get(name, _NOTHING)),
                "radio_wakes": node.radio_wakes,
                "duty_cycle": node.duty_cycle,
                "charge_mc": node.charge_mc,
                "battery_days": node.battery_days,
                "join_s": node.join_s,
                "dropped": node.counters.dropped,
                "retries": node.counters.retries,
            }
            for name, node in zip(self.design.geometry.ids, self.measured.nodes, strict=True)
        ]


def _delivery(stored: Delivery | None) -> dict[str, Any]:
    return {
        "delivered": stored and stored.delivered,
        "delivered_same_cycle": stored and stored.delivered_same_cycle,
        "duplicates": stored and stored.duplicates,
        "latency_s": stored and {"mean": stored.latency_mean_s, "max": stored.latency_max_s},
    }
