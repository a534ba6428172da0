"""What the node code costs under real MicroPython: heap, time, and room in flash."""

import asyncio
import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from orchid.api import design_for
from orchid.design import Design
from orchid.emulation.processes import find_micropython, micropython_boards
from orchid.emulation.run import Hooks, emulate_design, network_key
from orchid.errors import OrchidError
from orchid.flash.bundle import Bundle, Role
from orchid_emulator.firmware import InProcessFirmware, SharedPlans, Surroundings
from orchid_emulator.micropython.process import HEAP_KIB
from orchid_emulator.station import Heard, Program, Step
from orchid_gateway.queries.readings import Readings, Selection, end_position
from orchid_gateway.store import Reader
from orchid_node.board import storage
from orchid_node.constants import decode

_MOST_KIB = 512
_REPEATS = 7

# A board's first boot, which ends in a restart once it has planned.
_FIRST_BOOT = """
import sys, time
began = time.ticks_us()
sys.modules["time"] = None  # so that a crash ends the process, without its pause
try:
    import main
except SystemExit:
    print(time.ticks_diff(time.ticks_us(), began))
"""

# The protocol alone, told what one node heard in an emulation.
_REPLAY = """
import gc, json, time
from orchid_node.board import storage
from orchid_node.constants import decode
from orchid_node.protocol.node import Node
class Board:
    def plan(self, sinks):
        for name, value in json.loads(storage.read(storage.PLANS))[1][0][1].items():
            setattr(self, name, value)
        return self
    read_sensors = lambda self, cycle: 20
    battery_mv = load_state = save_state = lambda *arguments: 0
with open("heard") as lines:
    node, now_ms = json.loads(lines.readline())
    core = Node(decode(storage.read(storage.CONSTANTS)), storage.read(storage.KEY), node, Board())
    steps = core.run(now_ms)
    for line in lines:
        heard = json.loads(line)
        heard = heard and (bytes.fromhex(heard[0]), heard[1])
        gc.collect()
        used, began = gc.mem_alloc(), time.ticks_us()
        step = steps.send(heard)
        spent = time.ticks_diff(time.ticks_us(), began)
        print(spent, gc.mem_alloc() - used, int(bool(heard and step[1])))
"""


def run(cycles: int = 1000) -> dict[str, Any]:
    """`cycles` is the length of the run of 49 processes, which takes most of the time."""
    default = design_for(None, {})
    with TemporaryDirectory() as folder:
        networks = {"default": default} | demanding_networks(Path(folder))
    with flashed(default, 0) as board:
        sizes = [path.stat().st_size for path in board.rglob("*") if path.is_file()]
    field = design_for(None, {"grid": "7x7", "range": 1.5, "cycles": cycles, "drift_ppm": 40})
    return {
        "bundle": {"files": len(sizes), "bytes": sum(sizes)},
        "plan": {
            name: {"least_heap_kib": least_heap_kib(design), "ms": _plan_ms(design)}
            for name, design in networks.items()
        },
        "slot": work_per_slot(default),
        "processes": compare_with_cpython(field),
    }


def demanding_networks(folder: Path) -> dict[str, Design]:
    """The largest that a small heap is meant to hold."""
    random, positions = Random(1), folder / "site.csv"
    rows = [f"n{n},{random.uniform(0, 100):.2f},{random.uniform(0, 100):.2f}" for n in range(250)]
    positions.write_text("\n".join(["id,x,y", *rows]))
    fields: dict[str, dict[str, Any]] = {
        f"51x51, range {reach}": {"grid": "51x51", "range": reach} for reach in (1, 3, 5)
    }
    fields["250 irregular"] = {"positions": positions, "range": 14}
    return {
        f"{name}, {schedule}": design_for(None, field | {"schedule": schedule, "period": 3600})
        for name, field in fields.items()
        for schedule in ("orchid", "wave")
    }


@contextmanager
def flashed(design: Design, node: int) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        bundle = Bundle(design, design.site_key(network_key(design)), None)
        bundle.write_folder(Role(node, None), Path(folder))
        yield Path(folder)


def run_on(board: Path, code: str, heap_kib: int) -> subprocess.CompletedProcess[str]:
    command = [str(find_micropython()), "-X", f"heapsize={heap_kib}k", "-c", code]
    environment = {"MICROPYPATH": ".:lib"}
    return subprocess.run(command, cwd=board, env=environment, capture_output=True, text=True)


def first_boot(board: Path, heap_kib: int) -> tuple[dict[str, Any], float] | None:
    """The plan that the board works out, and the ms from main.py on. None if it does not fit."""
    (board / storage.PLANS).unlink(missing_ok=True)
    result = run_on(board, _FIRST_BOOT, heap_kib)
    if "MemoryError" in result.stdout + result.stderr:
        return None
    if result.returncode:
        raise OrchidError(f"MicroPython could not plan:\n{result.stdout}{result.stderr}")
    plans = json.loads((board / storage.PLANS).read_bytes())[1]
    return plans[0][1], int(result.stdout) / 1000


def least_heap_kib(design: Design) -> int | None:
    """In which the busiest node plans, by bisection. None if it needs more than is tried."""
    too_little, enough = 16, _MOST_KIB
    with flashed(design, busiest_node(design)) as board:
        while enough - too_little > 1:
            middle = (too_little + enough) // 2
            if first_boot(board, middle):
                enough = middle
            else:
                too_little = middle
    return None if enough == _MOST_KIB else enough


def busiest_node(design: Design) -> int:
    links, sinks = design.timetable.links, design.constants.sinks
    return max((node for node in links if node not in sinks), key=lambda node: len(links[node]))


def _plan_ms(design: Design) -> float | None:
    with flashed(design, busiest_node(design)) as board:
        boots = [first_boot(board, HEAP_KIB) for _ in range(_REPEATS)]
    return round(median(boot[1] for boot in boots if boot), 1) if all(boots) else None


class _Recorder(InProcessFirmware):
    def boot(self, surroundings: Surroundings) -> Program:
        self.lines: list[object] = [(surroundings.node, surroundings.ticks_ms())]
        surroundings.read_sensors = lambda cycle: 20
        program = super().boot(surroundings)

        def record(heard: Heard) -> Step:
            self.lines.append(heard and (heard[0].hex(), heard[1]))
            return program(heard)

        return record


def work_per_slot(design: Design, heap_kib: int = HEAP_KIB) -> dict[str, float]:
    """The protocol's work on the busiest node, with its surveys shared among its data slots."""
    node = busiest_node(design)
    plans = SharedPlans(decode(design.constants.encode()), design.timetable)
    recorder = _Recorder(plans, design.site_key(network_key(design)))
    asyncio.run(emulate_design(design, hooks=Hooks(firmware={node: recorder}.get)))
    with flashed(design, node) as board:
        first_boot(board, _MOST_KIB)
        (board / "heard").write_text("".join(json.dumps(line) + "\n" for line in recorder.lines))
        result = run_on(board, _REPLAY, heap_kib)
    if result.returncode:
        complaint = (result.stdout + result.stderr)[-1000:]
        raise OrchidError(f"MicroPython could not run the protocol:\n{complaint}")
    steps = [[int(word) for word in line.split()] for line in result.stdout.splitlines()]
    slots = len(design.timetable.links[node]) * design.site.emulation.cycles
    return {
        "us": round(sum(spent_us for spent_us, _, _ in steps) / slots),
        "garbage_bytes": round(sum(garbage for _, garbage, _ in steps) / slots),
        "frame_to_answer_us": median(spent_us for spent_us, _, is_answer in steps if is_answer),
    }


def compare_with_cpython(design: Design, selection: str = "all") -> dict[str, Any]:
    """One emulation without processes and one with. Heaps are compared from a fifth of the run."""
    cycles, nodes = design.site.emulation.cycles, range(len(design.geometry.ids))
    heaps: list[list[int]] = []  # at a fifth, at the end
    with TemporaryDirectory() as folder, micropython_boards(design, selection) as firmware:
        boards = [board for node in nodes if (board := firmware(node))]
        due = [cycles // 5, cycles - 1]

        def look(cycles_done: float) -> None:
            if due and cycles_done > due[0] - 0.01:
                heaps.append([board.heap_bytes() for board in boards])
                due.pop(0)

        reference, trial = Path(folder) / "cpython.db", Path(folder) / "micropython.db"
        asyncio.run(emulate_design(design, reference))
        began_s = time.monotonic()
        asyncio.run(emulate_design(design, trial, Hooks(firmware=firmware, on_progress=look)))
        wall_s, readings = time.monotonic() - began_s, _stored(trial)
        return {
            "processes": len(boards),
            "cycles": cycles,
            "heap_kib": HEAP_KIB,
            "readings": len(readings),
            "same_readings": readings == _stored(reference),
            "median_heap_bytes": median(heaps[1]),
            "most_heap_bytes": max(heaps[1]),
            "most_growth_bytes": max(late - early for early, late in zip(*heaps, strict=True)),
            "wall_s": round(wall_s, 1),
        }


def _stored(db: Path) -> list[tuple[Any, ...]]:
    with Reader(db) as reader:
        readings = Readings(reader, Selection()).stored(end_position(reader))
        return sorted(reading[:4] for reading in readings)  # node, cycle, sensor, value
