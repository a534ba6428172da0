"""The four highways from an aggregator to its neighbours, and their slots (CO-Highways)."""

from .lattice import key, norm_sq, point, steps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .lattice import Lattice

_SHARED = 1 << 14  # the cost of a relay that another highway uses; more than any path's length
_TRIES = 40


def highways(lattice: "Lattice", range_sq: int) -> "list[list[int]]":
    """The keys along u, -u, v and -v, from the origin to the next aggregator.

    Each has the fewest hops. Every aggregator has the same four, so two highways share no
    relay anywhere exactly when their relays differ in colour. Range 1 has too few for that.
    """
    ux, uy, vx, vy = lattice.vectors
    contested: "dict[int, int]" = {}  # colours that were shared before cost more each time
    for _ in range(_TRIES):
        paths: "list[list[int]]" = []
        costs, taken, shared = dict(contested), set(), False
        for end in (key(ux, uy), -key(ux, uy), key(vx, vy), -key(vx, vy)):
            paths.append(_cheapest_path(lattice, range_sq, end, costs))
            for color in _relay_colors(lattice, paths[-1]):
                costs[color] = costs.get(color, 0) + _SHARED
                if color in taken:
                    contested[color] = contested.get(color, 0) + _SHARED // 8
                    shared = True
                taken.add(color)
        if not shared:
            break
    return paths


def groups(lattice: "Lattice", paths: "list[list[int]]") -> "list[list[int]]":
    """The highways, by index, that follow each of the aggregators' slots in one repeat.

    An aggregator never sends both ways along a line, so opposite highways share its slot,
    unless they share a relay that could not tell whose data it holds.
    """
    found = []
    for first in (0, 2):
        if _relay_colors(lattice, paths[first]) & _relay_colors(lattice, paths[first + 1]):
            found += [[first], [first + 1]]
        else:
            found.append([first, first + 1])
    return found


def _relay_colors(lattice: "Lattice", path: "list[int]") -> "set[int]":
    return {lattice.color(*point(relay)) for relay in path[1:-1]}


def _cheapest_path(
    lattice: "Lattice", range_sq: int, end: int, color_costs: "dict[int, int]"
) -> "list[int]":
    end_x, end_y = point(end)
    # Each step with its progress along the highway, best first.
    ahead = sorted((-end_x * point(s)[0] - end_y * point(s)[1], s) for s in steps(range_sq))
    distance, stride = norm_sq(end), -ahead[0][0]
    hops = (distance + stride - 1) // stride
    while True:
        # A layer maps a key to (cost, previous key, progress). Only points that can still
        # arrive in time are kept, which is a handful.
        layers = [{0: (0, 0, 0)}]
        for hop in range(1, hops + 1):
            layer: "dict[int, tuple[int, int, int]]" = {}
            hops_left = hops - hop
            for here, (cost, _, progress) in layers[-1].items():
                for lag, step in ahead:
                    if distance - progress + lag > hops_left * stride:
                        break
                    there = here + step
                    if norm_sq(end - there) <= hops_left**2 * range_sq:
                        total = cost + norm_sq(step)
                        total += color_costs.get(lattice.color(*point(there)), 0)
                        option = (total, here, progress - lag)
                        if there not in layer or option < layer[there]:
                            layer[there] = option
            layers.append(layer)
        if end in layers[-1]:
            path = [end]
            for layer in reversed(layers[1:]):
                path.insert(0, layer[path[0]][1])
            return path
        hops += 1
