"""Emulations in one line, made-up sites, and a check of plans without the planner's code."""

import asyncio
from collections import defaultdict
from itertools import combinations
from math import dist, hypot, pi, sqrt
from random import Random

from orchid.api import design_for
from orchid.emulation.run import Hooks, emulate_design


def design(**settings):
    return design_for(None, {"radio": "ieee802154"} | settings)


def run(db=None, hooks=None, **settings):
    return asyncio.run(emulate_design(design(**settings), db, hooks or Hooks()))


def fault(action, cycle, node=None, **more):
    return {"action": action, "cycle": cycle, **({"node": node} if node else {}), **more}


def assert_perfect(figures, readings):
    assert figures["generated"] == readings
    assert figures["delivered"] == figures["delivered_same_cycle"] == readings
    assert figures["duplicates"] == figures["collisions"] == 0


def share_of_the_living(outcome):
    dead = outcome.figures()["killed"]
    living = [node for node in outcome.node_figures() if node["id"] not in dead]
    return sum(node["delivered"] for node in living) / sum(node["generated"] for node in living)


def on_time(outcome, cycle):
    """The share of a cycle's readings that arrived in it."""
    stored = outcome.stored.per_cycle.get(cycle)
    return (stored.delivered_same_cycle if stored else 0) / outcome.measured.generated_by_cycle[
        cycle
    ]


def write_site(path, shape, nodes, seed):
    """About 14 neighbours a node at range 10, where there are any."""
    random = Random(seed)
    side = 10 * sqrt(nodes * pi / 14)
    centres = [(random.uniform(0, side), random.uniform(0, side)) for _ in range(3 + nodes // 100)]
    lines = ["id,x,y"]
    while len(lines) <= nodes:
        x, y = random.uniform(0, side), random.uniform(0, side)
        if shape == "clustered":
            x, y = (random.gauss(middle, 12) for middle in random.choice(centres))
        in_notch = shape == "L" and min(x, y) > 0.4 * side
        in_lake = shape == "lake" and hypot(x - side / 2, y - side / 2) < side / 3
        if not in_notch and not in_lake:
            lines.append(f"n{len(lines)},{x:.2f},{y:.2f}")
    path.write_text("\n".join(lines))
    return path


def connected(plan):
    """The ids with a radio path to a sink."""
    places = _places(plan)
    found, edge = set(plan["sinks"]), list(plan["sinks"])
    while edge:
        here = places[edge.pop()]
        near = [
            n for n in places if n not in found and dist(here, places[n]) <= plan["range"] + 1e-9
        ]
        found.update(near)
        edge += near
    return found


def _places(plan):
    return {node["id"]: (node["x"], node["y"], node.get("z", 0)) for node in plan["nodes"]}


def plan_faults(plan, answers_wait=False):
    """What would go wrong in a cycle of `orchid plan --json`, by following every reading.

    With `answers_wait`, acknowledgements start only once all frames of the slot are over.
    """
    places, nodes = _places(plan), {node["id"]: node for node in plan["nodes"]}

    def hear(one, other):
        return dist(places[one], places[other]) <= plan["range"] + 1e-9

    slots = defaultdict(list)
    for node in nodes.values():
        for slot, receiver in node["tx"]:
            slots[slot].append((node["id"], receiver))
    faults = []
    if sorted(slots) != list(range(plan["data_slots"])):
        faults.append("a slot is waited for that nobody uses")
    holding = {name: {name} for name in nodes}
    for slot in sorted(slots):
        for (a, b), (c, d) in combinations(slots[slot], 2):
            pairs = [(a, d), (c, b)] + ([] if answers_wait else [(a, c), (b, d)])
            if len({a, b, c, d}) < 4 or any(hear(*pair) for pair in pairs):
                faults.append(f"collision in slot {slot}: {a}>{b} and {c}>{d}")
        for sender, receiver in slots[slot]:
            if not hear(sender, receiver) or slot not in nodes[receiver]["rx"]:
                faults.append(f"{receiver} cannot hear {sender} in slot {slot}")
            holding[receiver] |= holding[sender]
            holding[sender] = set()
    reachable = connected(plan)
    if set(plan["unreachable"]) != set(nodes) - reachable:
        faults.append("the wrong nodes are called unreachable")
    faults += [f"{n} is not home" for n in reachable if n not in holding.get(nodes[n]["sink"], ())]
    return faults
