"""The range that would connect the nodes that have no path to a sink."""

from collections.abc import Sequence
from math import ceil, floor, log10

from orchid_emulator.medium import Position


def connecting_ranges(positions: Sequence[Position], stranded: Sequence[int]) -> dict[int, float]:
    """For each stranded node, the longest hop on its best way to the others (Prim's algorithm).

    Rounded up to four digits.
    """
    import numpy

    points = numpy.array(positions, dtype=float)
    left = numpy.array(stranded)
    connected = numpy.delete(points, left, axis=0)
    waiting = points[left].T.copy()
    gaps_sq = numpy.array([((connected - point) ** 2).sum(axis=1).min() for point in waiting.T])
    needed, longest_sq = {}, 0.0
    for last in range(len(left) - 1, -1, -1):
        best = int(gaps_sq[: last + 1].argmin())
        longest_sq = max(longest_sq, float(gaps_sq[best]))
        needed[int(left[best])] = _round_up(longest_sq**0.5)
        joined = waiting[:, best : best + 1].copy()
        left[best], gaps_sq[best], waiting[:, best] = left[last], gaps_sq[last], waiting[:, last]
        to_joined_sq = ((waiting[:, :last] - joined) ** 2).sum(axis=0)
        numpy.minimum(gaps_sq[:last], to_joined_sq, out=gaps_sq[:last])
    return dict(sorted(needed.items()))


def _round_up(value: float) -> float:
    if value == 0:
        return 0
    decimals = 3 - floor(log10(value))
    return float(round(ceil(value * 10**decimals - 1e-9) / 10**decimals, decimals))
