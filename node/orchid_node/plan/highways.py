"""The four highways from an aggregator to its neighbours, and their slots (CO-Highways)."""

from .lattice import key, norm_sq, point, steps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .lattice import Lattice

_SHARED = 1 << 12  # the cost of a relay that another highway uses; more than any path's length
_TRIES = 24


def highways(lattice: "Lattice", range_sq: int) -> "list[list[int]]":
    """The keys along u, -u, v and -v, from the origin to the next aggregator.

    Each has the fewest hops. Every aggregator has the same four, so two highways share no
    relay anywhere exactly when their relays differ in colour. Range 1 has too few for that.
    """
    ux, uy, vx, vy = lattice.vectors
    ends = (key(ux, uy), -key(ux, uy), key(vx, vy), -key(vx, vy))
    paths: "list[list[int]]" = [[], [], [], []]
    contested: "dict[int, int]" = {}  # a colour costs more each time that it ends up shared
    for _ in range(_TRIES):
        is_shared = False
        for way, end in enumerate(ends):
            costs = dict(contested)
            for other, path in enumerate(paths):
                for color in _relay_colors(lattice, path) if other != way else ():
                    # Sharing with the opposite highway would cost a slot as well.
                    costs[color] = costs.get(color, 0) + _SHARED * (2 if other == way ^ 1 else 1)
            paths[way] = _cheapest_path(lattice, range_sq, end, costs)
            for color in _relay_colors(lattice, paths[way]):
                if costs.get(color, 0) > contested.get(color, 0):
                    contested[color] = contested.get(color, 0) + _SHARED // 2
                    is_shared = True
        if not is_shared:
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

    def progress(key: int) -> int:
        x, y = point(key)
        return end_x * x + end_y * y

    moves = sorted(steps(range_sq), key=lambda step: (-progress(step), step))
    gains = [progress(step) for step in moves]
    hops = (norm_sq(end) + gains[0] - 1) // gains[0]
    while True:
        # A layer maps a point to its cost and last move, as one number. It holds only the
        # points from which the end can still be reached in time.
        layers = [{0: 0}]
        for hops_left in range(hops - 1, -1, -1):
            layer: "dict[int, int]" = {}
            for here, best in layers[-1].items():
                least_gain = progress(end - here) - hops_left * gains[0]
                for move, step in enumerate(moves):
                    if gains[move] < least_gain:
                        break
                    there = here + step
                    if norm_sq(end - there) <= hops_left**2 * range_sq:
                        cost = norm_sq(step) + color_costs.get(lattice.color(*point(there)), 0)
                        option = (best // len(moves) + cost) * len(moves) + move
                        layer[there] = min(option, layer.get(there, option))
            layers.append(layer)
        if layers[-1]:
            path = [end]
            while len(layers) > 1:
                path.insert(0, path[0] - moves[layers.pop()[path[0]] % len(moves)])
            return path
        hops += 1
