"""Delivery, joining and duty cycle under trouble, on the workload of the peers' figures.

Everything is seeded, so these figures are the same on every machine.
"""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

from orchid.api import emulate

_SEEDS = (1, 2, 3, 4, 5)
_COMMON: dict[str, Any] = {"radio": "ieee802154", "drift_ppm": 40, "cold_start": True, "cycles": 30}
_KILL = {"drain": 5, "faults": [{"action": "kill", "fraction": 0.05, "cycle": 5}]}
_CASES: dict[str, dict[str, Any]] = {
    "441 nodes, 60 s": {},
    "441 nodes, 10 s": {"period": 10},
    "961 nodes, 60 s": {"grid": "31x31"},
    "961 nodes, 10 s": {"grid": "31x31", "period": 10},
    "2,601 nodes, 10 s, wave": {"grid": "51x51", "period": 10, "schedule": "wave", "cycles": 10},
    "loss 0.1, 10 s": {"period": 10, "loss": 0.1, "drain": 5},
    "loss 0.3, 10 s": {"period": 10, "loss": 0.3, "drain": 10},
    "lossy medium, 10 s": {"period": 10, "medium": "lossy", "drain": 10},
    "5% killed, 60 s": _KILL,
    "5% killed, 10 s": _KILL | {"period": 10},
    "5% killed, 10 s, wave": _KILL | {"period": 10, "schedule": "wave"},
    "3,300 ppm wandering by 100": {"drift_ppm": 3300, "wander_ppm": 100, "cycles": 360},
    "1,000 cycles": {"cycles": 1000},
}
_LONG_CYCLES = 100  # runs longer than this get one seed


def _figures(settings: dict[str, Any]) -> dict[str, float]:
    """Delivery is that of the nodes that lived to the end."""
    result = emulate(**settings)
    living = [node for node in result["per_node"] if node["id"] not in result["killed"]]
    generated = sum(node["generated"] for node in living)
    cycles = settings["cycles"] + settings.get("drain", 0)
    return {
        "delivered": sum(node["delivered"] for node in living) / generated,
        "same_cycle": sum(node["delivered_same_cycle"] for node in living) / generated,
        "duplicates": result["duplicates"],
        "collisions": result["collisions"],
        "out_of_step": len(result["out_of_step"]),
        "radio_wakes_per_node_cycle": result["radio_wakes"] / result["nodes"] / cycles,
        "duty_cycle": result["duty_cycle"],
        "latency_mean_s": result["latency_s"]["mean"],
        "latency_max_s": result["latency_s"]["max"],
        "join_max_s": result["join_s"]["max"],
    }


def run() -> dict[str, Any]:
    """Each figure is the worst over the seeds."""
    worst = {}
    with ProcessPoolExecutor() as pool:
        for name, case in _CASES.items():
            settings = _COMMON | case
            seeds = _SEEDS[:1] if settings["cycles"] > _LONG_CYCLES else _SEEDS
            runs = list(pool.map(_figures, [settings | {"seed": seed} for seed in seeds]))
            worst[name] = {
                key: (min if key in ("delivered", "same_cycle") else max)(run[key] for run in runs)
                for key in runs[0]
            }
    return worst
