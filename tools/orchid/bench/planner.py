"""The planner's time and memory at scale, and the wave's slots beside the report's."""

import csv
import time
from math import pi, sqrt
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

from orchid.api import plan
from orchid.bench.memory import fresh_processes, peak_memory_mib

_SITE_RANGE = 10
_SITE_NEIGHBOURS = 14


def _plan(settings: dict[str, Any]) -> dict[str, Any]:
    import orchid.design  # noqa: F401  (loading it is not planning)

    before_mib, started_s = peak_memory_mib(), time.process_time()
    planned = plan(**settings, readings="summary", period=600)
    return {
        "nodes": len(planned["nodes"]),
        "data_slots": planned["data_slots"],
        "data_wakes_per_node": planned["wakes_per_node"]["data"],
        "cpu_s": time.process_time() - started_s,
        "added_mib": peak_memory_mib() - before_mib,
    }


def _uniform_site(folder: Path, nodes: int) -> Path:
    random, side = Random(nodes), _SITE_RANGE * sqrt(nodes * pi / _SITE_NEIGHBOURS)
    path = folder / f"{nodes}.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "x", "y"])
        for node in range(nodes):
            writer.writerow(
                [node, round(random.uniform(0, side), 2), round(random.uniform(0, side), 2)]
            )
    return path


def run() -> dict[str, Any]:
    with TemporaryDirectory() as folder, fresh_processes() as pool:
        fields: dict[str, dict[str, Any]] = {
            f"disk 300, range {steps}": {"disk": 300, "range": steps} for steps in (2, 3, 4, 5)
        }
        for nodes in (2000, 5000, 20_000):
            site = _uniform_site(Path(folder), nodes)
            fields[f"uniform site of {nodes}"] = {"positions": site, "range": _SITE_RANGE}
        return {
            f"{name}, {schedule}": pool.submit(_plan, settings | {"schedule": schedule}).result()
            for name, settings in fields.items()
            for schedule in ("orchid", "wave")
        }
