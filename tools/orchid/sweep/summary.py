"""Means over the seeds with their confidence intervals, and their plot."""

from collections.abc import Sequence
from itertools import groupby
from math import ceil, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchid.confidence import mean_and_margin
from orchid.pictures.canvas import MUTED, SERIES, label, picture
from orchid.sweep.trial import METRICS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = dict[str, Any]

_MARKERS = "osD^v"
_MOST_IN_LEGEND = len(SERIES) * len(_MARKERS)


def summarise(rows: Sequence[Row], names: Sequence[str]) -> list[Row]:
    """A row for each setting and metric. `rows` has the seeds of a setting together."""
    summary = []
    for setting, group in groupby(rows, lambda row: {name: row[name] for name in names}):
        runs = list(group)
        for metric in METRICS:
            sample = [run[metric] for run in runs if run.get(metric) is not None]
            mean, margin = mean_and_margin(sample) if sample else (None, None)
            ends = (
                (None, None) if mean is None or margin is None else (mean - margin, mean + margin)
            )
            figures = {"runs": len(sample), "mean": mean, "ci_low": ends[0], "ci_high": ends[1]}
            summary.append({**setting, "metric": metric, **figures})
    return summary


def without_effect(rows: Sequence[Row], names: Sequence[str]) -> list[str]:
    """The varied settings whose every value gave the same figures, all else being equal."""
    found = []
    for name in names:
        others = [other for other in (*names, "seed") if other != name]
        settings = {repr([row[column] for column in others]) for row in rows}
        results = {repr([row[column] for column in (*others, *METRICS)]) for row in rows}
        if len(rows) > len(settings) == len(results):
            found.append(name)
    return found


def plot(path: Path, summary: Sequence[Row], names: Sequence[str], metrics: Sequence[str]) -> None:
    """The first name with several values runs along x, and the others make the series."""
    varied = [name for name in names if len({row[name] for row in summary}) > 1]
    columns = min(len(metrics), 2)
    lines = ceil(len(metrics) / columns)
    with picture(path, 10 if columns > 1 else 7, 3.3 * lines + 0.9) as figure:
        for place, metric in enumerate(metrics, 1):
            axes = figure.add_subplot(lines, columns, place)
            _panel(axes, [row for row in summary if row["metric"] == metric], varied)
            axes.set_title(metric, fontsize=11)
        handles, labels = axes.get_legend_handles_labels()
        if 1 < len(handles) <= _MOST_IN_LEGEND:
            across = max(1, min(4, 45 * columns // max(map(len, labels))))
            figure.legend(handles, labels, loc="outside lower center", ncols=across)
        figure.suptitle("Means over the seeds, with 95% confidence intervals", color=MUTED, size=10)


def _panel(axes: "Axes", rows: Sequence[Row], varied: Sequence[str]) -> None:
    texts = [row[varied[0]] if varied else "" for row in rows]
    positions = _numbers(texts)
    is_numeric = positions is not None
    if positions is None:
        positions = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        tilt = 30 if sum(map(len, positions)) > 40 else 0
        axes.set_xticks(range(len(positions)), map(label, positions), rotation=tilt)
    series: dict[tuple[str, ...], list[tuple[float, Row]]] = {}
    for text, row in zip(texts, rows, strict=True):
        series.setdefault(tuple(row[n] for n in varied[1:]), []).append((positions[text], row))
    for number, (values, points) in enumerate(series.items()):
        points.sort(key=lambda point: point[0])
        shift = 0 if is_numeric else 0.5 * ((number + 0.5) / len(series) - 0.5)
        axes.errorbar(
            [x + shift for x, _ in points],
            [float("nan") if row["mean"] is None else row["mean"] for _, row in points],
            [0 if row["ci_high"] is None else row["ci_high"] - row["mean"] for _, row in points],
            marker=_MARKERS[number // len(SERIES) % len(_MARKERS)],
            markersize=4.5,
            linestyle="-" if is_numeric else "",
            capsize=3,
            label=", ".join(f"{n} = {label(v)}" for n, v in zip(varied[1:], values, strict=True)),
        )
    low, high = min(positions.values()), max(positions.values())
    margin = (0.05 * (high - low) if is_numeric else 0) or 0.5
    axes.set_xlim(low - margin, high + margin)  # so that refused settings show as gaps
    axes.set_xlabel(varied[0] if varied else "")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(axis="y")


def _numbers(texts: Sequence[str]) -> dict[str, float] | None:
    try:
        numbers = {text: float(text) for text in texts}
    except ValueError:
        return None
    return numbers if all(map(isfinite, numbers.values())) else None
