"""From a design and its emulation settings to the emulator's scenario."""

from collections.abc import Callable
from dataclasses import replace
from math import cos, inf, log10, pi, sin, sqrt
from random import Random

from orchid import site as settings
from orchid.design import Design
from orchid.design.coloring import path_loss
from orchid.emulation.sensor_file import SensorFile
from orchid.errors import OrchidError
from orchid.files.replay import read_replay
from orchid.files.text import shown, warn
from orchid_emulator.scenario import Fault, Scenario, Values

_ENDLESS_SQ = 1 << 100  # beyond any site, and still a float

SensorWorld = Callable[[int, int], Values]


def make_scenario(design: Design, site_key: bytes) -> Scenario:
    emulation, geometry = design.site.emulation, design.geometry
    # The emulator works in the planner's units, where distances are exact.
    scale = float(geometry.scale)
    path = path_loss(design.site, design.radio_range)
    path = replace(path, power_dbm=path.power_dbm + 10 * path.exponent * log10(scale))
    return Scenario(
        constants=design.constants.encode(),
        site_key=site_key,
        positions=geometry.whole_positions(),
        radius=sqrt(min(geometry.range_sq(design.radio_range), _ENDLESS_SQ)),
        radio=design.radio,
        read_sensors=_sensors(design),
        cycles=emulation.cycles,
        drain=emulation.drain,
        seed=emulation.seed,
        medium=emulation.medium,
        path_loss=path,
        loss=emulation.loss,
        drift_ppm=emulation.drift_ppm,
        wander_ppm=emulation.wander_ppm,
        cold_start=emulation.cold_start,
        strangers=emulation.strangers,
        battery_mah=emulation.battery_mah,
        faults=_faults(design),
    )


def _sensors(design: Design) -> SensorWorld:
    site = design.site
    if site.emulation.replay is not None:
        replay = read_replay(site.emulation.replay, design.geometry.ids, design.constants.sensors)
        last = max(cycle for _, cycle in replay)
        if last >= site.emulation.cycles:
            warn(
                f"{site.emulation.replay} goes on to cycle {last}, but readings end with cycle "
                f"{site.emulation.cycles - 1}; --cycles {last + 1} would replay it all"
            )
        return lambda node, cycle: replay.get((node, cycle))  # type: ignore[return-value]
    if site.network.sensor_file is not None:
        return SensorFile(site.network.sensor_file, design).read
    return _weather(design)


def _weather(design: Design) -> SensorWorld:
    """Made-up temperatures: warm and cool patches that drift over the field through the day."""
    xs, ys, _ = zip(*design.geometry.positions, strict=True)
    turn = 5 / (max(max(xs) - min(xs), max(ys) - min(ys)) or 1)
    day = 2 * pi * design.constants.period_ms / 86_400_000
    names = design.constants.sensors

    def read(node: int, cycle: int) -> Values:
        patch = sin(turn * xs[node] + cycle / 9) * cos(turn * ys[node] - cycle / 14)
        value = 19 + 3 * sin(day * cycle) + 4 * patch
        return value if len(names) == 1 else {name: value + 10 * n for n, name in enumerate(names)}

    return read


def _faults(design: Design) -> list[Fault]:
    random = Random(f"{design.site.emulation.seed} faults")
    sinks = set(design.constants.sinks)
    faults = []
    dead_until: dict[int, float] = {}
    end = design.site.emulation.cycles + design.site.emulation.drain
    late = [fault for fault in design.site.fault if fault.cycle >= end]
    if late:
        warn(
            f"the {late[0].action} in cycle {late[0].cycle} never happens: "
            f"the run ends with cycle {end - 1}"
        )
    for fault in sorted(design.site.fault, key=lambda fault: fault.cycle):
        other = None if fault.to is None else design.geometry.find(fault.to, "the fault's `to`")
        for node in _struck(design, fault, sinks, dead_until, random):
            faults.append(Fault(fault.cycle, fault.action, node, other))
            if fault.action == "kill":
                until = inf if fault.until is None else fault.until
                dead_until[node] = max(until, dead_until.get(node, 0))
            if fault.until is not None:
                faults.append(
                    Fault(fault.until, "revive" if fault.action == "kill" else "mend", node, other)
                )
            if fault.action == "move":
                if node not in sinks or other is None or other in sinks:
                    raise OrchidError(
                        f"the move in cycle {fault.cycle} must take a sink to a place without one, "
                        f"not {shown(fault.node)} to {shown(fault.to)}"
                    )
                sinks ^= {node, other}
    return faults


def _struck(
    design: Design,
    fault: settings.Fault,
    sinks: set[int],
    dead_until: dict[int, float],
    random: Random,
) -> list[int]:
    """A fraction is of all nodes but the sinks, and is drawn from those still alive."""
    if fault.node is not None:
        return [design.geometry.find(fault.node, "the fault's node")]
    mortal = [node for node in range(len(design.geometry.ids)) if node not in sinks]
    alive = [node for node in mortal if dead_until.get(node, 0) <= fault.cycle]
    count = round(len(mortal) * (fault.fraction or 0))
    return sorted(random.sample(alive, min(count, len(alive))))
