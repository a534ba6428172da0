"""What the panels of a drawing share: the plan, the part in view, and their captions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from orchid.design import Design
from orchid.pictures.canvas import MUTED
from orchid.pictures.plan.routes import Routes, find_routes

MOST_NODES = 81 * 81

Captions = tuple[str, str, list[Line2D]]  # title, note, legend


@dataclass(frozen=True)
class View:
    design: Design
    picked: int | None  # the user's node
    side_in: float  # of a panel

    @cached_property
    def routes(self) -> Routes:
        return find_routes(self.design)

    @cached_property
    def points(self) -> NDArray[np.float64]:
        return np.array(self.design.geometry.positions, dtype=float)[:, :2]

    @property
    def centre(self) -> int:
        return self.design.constants.sinks[0] if self.picked is None else self.picked

    @cached_property
    def nodes(self) -> list[int]:
        """All, or the largest square round the centre that holds no more than MOST_NODES."""
        if len(self.points) <= MOST_NODES:
            return list(range(len(self.points)))
        reach = np.abs(self.points - self.points[self.centre]).max(axis=1)
        limit = np.partition(reach, MOST_NODES)[MOST_NODES]
        return [int(node) for node in np.flatnonzero(reach < limit)] or [self.centre]

    @cached_property
    def shown(self) -> frozenset[int]:
        return frozenset(self.nodes)

    def among(self, nodes: Iterable[int]) -> list[int]:
        return [node for node in nodes if node in self.shown]


def caption(axes: Axes, view: View, title: str, note: str) -> None:
    """Above a panel, which has a blank axes of its own for this."""
    axes.set_axis_off()
    axes.text(0, 1, title, size=13, weight="bold", va="top", in_layout=False)
    axes.annotate(
        fill(note, round(14.5 * view.side_in)),
        (0, 1),
        (0, -18),
        textcoords="offset points",
        color=MUTED,
        size=9,
        va="top",
        in_layout=False,
    )


def key(text: str, marker: str, color: str, is_hollow: bool = False) -> Line2D:
    """An entry for a legend."""
    face = "white" if is_hollow else color
    return Line2D([], [], label=text, ls="", marker=marker, mec=color, mfc=face, mew=1.5, ms=6)


def legend(axes: Axes, keys: list[Line2D]) -> None:
    """Below a panel, on a blank axes."""
    axes.set_axis_off()
    axes.legend(
        handles=keys, loc="center", ncols=6, fontsize=9, handletextpad=0.1, columnspacing=1
    ).set_in_layout(False)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
