"""Nodes and links on a map, at sizes that suit how crowded it is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from orchid.pictures.canvas import ALARM, INK, SERIES

Link = tuple[int, int]  # sender, receiver


class MapPen:
    """Draws on `axes`, which is about `side_in` inches along its longer side.

    Nodes are indexes into `points`. The map frames those in `framed`, by default all. A colour
    is one for all, or one each. Marks that have a `name` get it as their id in an SVG.
    """

    def __init__(
        self, axes: Axes, points: ArrayLike, side_in: float, framed: Sequence[int] | None = None
    ) -> None:
        self.axes = axes
        self.points = np.asarray(points, dtype=float)[:, :2]
        inside = self.points if framed is None else self.points[list(framed)]
        low, high = inside.min(axis=0), inside.max(axis=0)
        spans = high - low
        spacing = max(np.sqrt(spans.prod() / len(inside)), spans.max() / len(inside)) or 1
        margin = max(min(0.8 * spacing, 0.12 * spans.max() or 1), 0.02 * spans.max())
        axes.set_xlim(low[0] - margin, high[0] + margin)
        axes.set_ylim(low[1] - margin, high[1] + margin)
        axes.set_aspect("equal")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, labelsize=8)
        axes.ticklabel_format(useOffset=False, style="plain")
        for axis, span in zip((axes.xaxis, axes.yaxis), spans, strict=True):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=bool(span >= 2)))
            if span < spans.max() / 8:  # no room for a scale
                axis.set_ticks([])
        self.unit_pt = float(72 * side_in / (spans.max() + 2 * margin))
        self.spacing_pt = float(min(spacing * self.unit_pt, 30))

    def nodes(
        self, nodes: Sequence[int], color: Any, size: float = 0.3, name: str = "", **style: Any
    ) -> None:
        """`size` is a share of the spacing between nodes."""
        style = {"linewidths": 0, "zorder": 3} | style
        self._marks(nodes, max(size * self.spacing_pt, 1.8), name, color=color, **style)

    def sinks(self, nodes: Sequence[int]) -> None:
        size_pt = min(max(0.55 * self.spacing_pt, 9), 11)
        self._marks(nodes, size_pt, "sinks", marker="D", color=INK, edgecolors="white", zorder=8)

    def aggregators(self, nodes: Sequence[int], color: Any = INK) -> None:
        size_pt = min(max(0.55 * self.spacing_pt, 5.5), 11)
        style = {"facecolors": "white", "edgecolors": color, "linewidths": size_pt / 4}
        self._marks(nodes, size_pt, "aggregators", zorder=7, **style)

    def crosses(self, nodes: Sequence[int]) -> None:
        size_pt = max(0.3 * self.spacing_pt, 5)
        self._marks(nodes, size_pt, "unreachable", marker="x", color=ALARM, zorder=7)

    def rings(self, nodes: Sequence[int], size: float, name: str, color: Any = INK) -> None:
        style = {"facecolors": "none", "edgecolors": color, "linewidths": 1.3}
        self._marks(nodes, max(size * self.spacing_pt, 7), name, zorder=9, **style)

    def links(self, links: Sequence[Link], color: Any, name: str = "", alpha: float = 0.75) -> None:
        """Thin lines, as in a tree."""
        width_pt = float(np.clip(self.spacing_pt / 18, 0.45, 1.4))
        self._lines(self._ends(links), name, colors=color, linewidths=width_pt, alpha=alpha)

    def arrows(
        self, links: Sequence[Link], color: Any, loads: ArrayLike = 1, name: str = ""
    ) -> None:
        """Bold lines with a head half-way, as on a highway. The most loaded is the widest."""
        if not links:
            return
        ends = self._ends(links)
        shares = np.broadcast_to(np.sqrt(np.divide(loads, np.max(loads))), len(links))
        widths_pt = np.clip(self.spacing_pt / 5, 3, 5) * (0.15 + 0.85 * shares)
        self._lines(ends, name, colors=color, linewidths=widths_pt, zorder=4)
        along = ends[:, 1] - ends[:, 0]
        lengths = np.maximum(np.hypot(*along.T), 1e-12)
        sizes = np.minimum((2 + 0.9 * widths_pt) / self.unit_pt, lengths / 4)
        along *= (sizes / lengths)[:, None]
        across, tips = 0.7 * along[:, ::-1] * (1, -1), ends.mean(axis=1) + along / 2
        heads = np.stack([tips - along + across, tips, tips - along - across], axis=1)
        self._lines(heads, "", colors=color, linewidths=0.4 + 0.45 * widths_pt, zorder=4)

    def _ends(self, links: Sequence[Link]) -> NDArray[np.float64]:
        return np.asarray(self.points[np.array(links, dtype=int).reshape(-1, 2)])

    def _lines(self, lines: NDArray[np.float64], name: str, **style: Any) -> None:
        drawn = LineCollection(list(lines), capstyle="round", gid=name or None, **style)
        self.axes.add_collection(drawn, autolim=False)

    def _marks(self, nodes: Sequence[int], size_pt: float, name: str, **style: Any) -> None:
        if nodes:
            xs, ys = self.points[list(nodes)].T
            self.axes.scatter(xs, ys, s=size_pt**2, gid=name or None, **style)


def contrasting_colors(centres: ArrayLike) -> list[str]:
    """One for each of these points: the colour whose nearest use so far lies farthest away."""
    points = np.asarray(centres, dtype=float)
    nearest_use = np.full((len(SERIES), len(points)), np.inf)
    colors = []
    for index, point in enumerate(points):
        choice = int(nearest_use[:, index].argmax())
        nearest_use[choice] = np.minimum(nearest_use[choice], np.hypot(*(points - point).T))
        colors.append(SERIES[choice])
    return colors
