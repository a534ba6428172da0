"""The study's jobs on the report's big fields. Each depends on its arguments alone."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from orchid.study.field import Field
from orchid.study.models import Floats, OneStep
from orchid.study.pattern import pattern_of
from orchid_node.constants import Constants
from orchid_node.plan.timetable import Timetable

GREEDY_SOURCES = 100

_field = lru_cache(maxsize=2)(Field)


class Delays(NamedTuple):
    """Means over the sources. A delay for each range is one of the first two times the range."""

    shortest_per_step: float
    greedy_per_step: float
    greedy_per_hop: float


def delays(range_sq: int, radius: int, order_seed: int) -> Delays:
    """From the ring between 0.9 and 1 times the radius, on the square round it."""
    field = _field(range_sq, radius, False)
    order = field.order(order_seed)
    distance = np.sqrt(field.distance_sq)
    ring = np.flatnonzero((0.9 * radius <= distance) & (distance <= radius))
    sources = np.random.default_rng(order_seed).permutation(ring)[:GREEDY_SOURCES]
    greedy, hops = order.greedy_delays(sources)
    return Delays(
        float(np.mean(order.route_delays()[ring] / distance[ring])),
        float(np.mean(greedy / distance[sources])),
        float(np.mean(greedy / hops)),
    )


def irco_cycles(range_sq: int, radius: int, order_seed: int) -> int:
    return _field(range_sq, radius, True).order(order_seed).rounds()


def worst_route_delay(range_sq: int, radius: int, order_seed: int) -> int:
    return int(_field(range_sq, radius, True).order(order_seed).route_delays().max())


def round_energy(range_sq: int, radius: int) -> int:
    """In a round of colours on the disk, every node sends once and listens to each neighbour."""
    field = _field(range_sq, radius, True)
    return int(field.is_node.sum()) + field.links()


def planned_slots(range_sq: int, radius: int, schedule: str) -> int:
    """The data slots of the cycle that the nodes of the disk would plan, edges and all."""
    vectors = pattern_of(range_sq).lattice.vectors
    side = 2 * radius + 1
    constants = Constants(
        {
            "shape": "disk",
            "width": side,
            "height": side,
            "range_sq": range_sq,
            "vectors": vectors,
            "contact_vectors": vectors,
            "schedule": schedule,
            "summary": 1,
            "sinr": 0,
        }
    )
    sink = int(_field(range_sq, radius, True).is_node.sum()) // 2
    return len(Timetable(constants, [sink], only=sink).loads)


def one_step_draws(radio_range: float, draws: int, batch: int) -> Floats:
    random = np.random.default_rng([round(4 * radio_range), batch])
    return OneStep(radio_range).draw(draws, random)
