"""The delay for each range travelled under a random order: simulated, and by the model."""

from math import log, sqrt
from typing import TYPE_CHECKING

import numpy as np

from orchid.confidence import mean_and_margin
from orchid.pictures.canvas import MUTED, SERIES
from orchid.study import trials
from orchid.study.models import DELAY_PER_RANGE, Floats, OneStep
from orchid.study.part import Finding, Part, Row, Study, column, curve, finish, listed, span
from orchid.study.pattern import pattern_of, range_sq_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DISTRIBUTION_RANGE = 1000
_MODEL_RANGES = (2, 3, 5, 10, 20, 50, 100, 300, _DISTRIBUTION_RANGE, 3000)
_BATCHES = 10  # of draws, so that many cores can share one range
_Y_LABEL = "delay in slots for each range travelled"


def _mark_limit(axes: "Axes") -> None:
    label = f"the report's limit, 3θ/2 + 3π/4 = {DELAY_PER_RANGE:.2f}"
    axes.axhline(DELAY_PER_RANGE, color=MUTED, linestyle="--", label=label)


def _delay_rows(study: Study) -> list[Row]:
    ranges = study.sizes.ranges
    samples = study.over_orders(trials.delays, ranges, study.sizes.delay_orders)
    rows = []
    for radio_range, sample in zip(ranges, samples, strict=True):
        row: Row = {"range": radio_range}
        for name, values in (
            ("shortest", [each.shortest_per_step * radio_range for each in sample]),
            ("greedy", [each.greedy_per_step * radio_range for each in sample]),
            ("greedy_per_hop", [each.greedy_per_hop for each in sample]),
        ):
            row[name], row[f"{name}_margin"] = mean_and_margin(values)
        rows.append(row)
    return rows


def _draw_delay(figure: "Figure", rows: list[Row]) -> None:
    axes = figure.subplots()
    _mark_limit(axes)
    curve(axes, rows, "greedy", "greedy routing")
    curve(axes, rows, "shortest", "shortest-delay routing")
    axes.set_ylim(0, 15.5)
    finish(axes, _Y_LABEL)


def _delay_findings(rows: list[Row]) -> list[Finding]:
    gains = [1 - row["shortest"] / row["greedy"] for row in rows if row["range"] >= 3]
    return [
        Finding("Shortest-delay routing", "below 12", span(column(rows, "shortest"), ".1f")),
        Finding(
            "Greedy routing",
            "below 12",
            span(column(rows, "greedy"), ".1f"),
            "It levels off close to 12, so the mean of a sample can fall on either side.",
        ),
        Finding("Shortest delay's gain, from range 3 up", "about 25%", span(gains, ".0%")),
    ]


DELAY = Part(
    "delay",
    "IRCO's delay per range",
    "Route delays to the centre of the square grid, from 0.9 to 1 times its half-side away: from "
    f"all such nodes for shortest delay, and from {trials.GREEDY_SOURCES} random ones for greedy "
    "routing. Bands are 95% confidence intervals of the mean over the orders.",
    _delay_rows,
    _draw_delay,
    _delay_findings,
)


def _draws(study: Study, ranges: tuple[float, ...]) -> list[Floats]:
    draws = study.sizes.draws // _BATCHES
    batches = study.run(
        [(trials.one_step_draws, (r, draws, batch)) for r in ranges for batch in range(_BATCHES)]
    )
    return [np.concatenate(batches[at : at + _BATCHES]) for at in range(0, len(batches), _BATCHES)]


def _model_rows(study: Study, ranges: tuple[float, ...]) -> list[Row]:
    return [
        {
            "range": radio_range,
            "model_drawn": float(draws.mean()),
            "model_drawn_margin": 1.96 * float(draws.std()) / sqrt(len(draws)),
            "model_exact": OneStep(radio_range).mean(),
        }
        for radio_range, draws in zip(ranges, _draws(study, ranges), strict=True)
    ]


def _greedy_rows(study: Study) -> list[Row]:
    rows = _model_rows(study, study.sizes.ranges)
    for row, routed in zip(rows, _delay_rows(study), strict=True):
        colors = pattern_of(range_sq_of(row["range"])).lattice.colors
        row["model_with_real_colors"] = OneStep(row["range"], colors).mean()
        row.update({name: value for name, value in routed.items() if name.startswith("greedy")})
    return rows


def _draw_greedy(figure: "Figure", rows: list[Row]) -> None:
    axes = figure.subplots()
    curve(axes, rows, "greedy", "greedy routes, end to end")
    curve(axes, rows, "model_drawn", "one step of the model, with θR² colours")
    curve(axes, rows, "model_with_real_colors", "one step, with VCM's colours", linewidth=1)
    curve(axes, rows, "greedy_per_hop", "greedy routes, for each hop instead", linestyle=":")
    _mark_limit(axes)
    axes.set_ylim(bottom=0)
    finish(axes, _Y_LABEL)


def _greedy_findings(rows: list[Row]) -> list[Finding]:
    rows = [row for row in rows if row["range"] >= 3]
    return [
        Finding(
            "Greedy routes / the model, from range 3 up",
            "similar",
            span([row["greedy"] / row["model_drawn"] for row in rows], ".2f"),
            "The model has θR² colours, and VCM needs fewer at most of these ranges.",
        ),
        Finding(
            "The same, with VCM's colours in the model",
            "",
            span([row["greedy"] / row["model_with_real_colors"] for row in rows], ".2f"),
            "The model still takes a mean of ratios, where a route has a ratio of sums, and it "
            "draws delays independently, where neighbours never share a slot.",
        ),
        Finding(
            "Greedy routes' delay for each hop",
            "",
            span(column(rows, "greedy_per_hop"), ".1f"),
            "The text under the report's figure divides by hops, and its definition by distance. "
            "We follow the definition.",
        ),
    ]


GREEDY = Part(
    "greedy",
    "Greedy routing against the model",
    "The model takes one greedy step towards a distant sink, among neighbours whose delays are "
    "independent and uniform.",
    _greedy_rows,
    _draw_greedy,
    _greedy_findings,
)


def _distribution_rows(study: Study) -> list[Row]:
    (draws,), model = _draws(study, (_DISTRIBUTION_RANGE,)), OneStep(_DISTRIBUTION_RANGE)
    rows = []
    for delay in range(101):
        share = float(np.mean(draws > delay))
        rows.append(
            {
                "delay": delay,
                "log_survival_drawn": log(share) if share else None,
                "log_survival_exact": model.log_survival(delay),
                "log_survival_exponential": model.approximate_log_survival(delay),
            }
        )
    return rows


def _draw_distribution(figure: "Figure", rows: list[Row]) -> None:
    axes, delays = figure.subplots(), column(rows, "delay")
    axes.plot(delays, column(rows, "log_survival_drawn"), "o", markersize=3.5, label="drawn")
    axes.plot(delays, column(rows, "log_survival_exact"), label="exact")
    exponential = column(rows, "log_survival_exponential")
    axes.plot(delays, exponential, "--", color=MUTED, label="the report's shifted exponential")
    finish(axes, "log(1 - F)", _Y_LABEL)


def _distribution_findings(rows: list[Row]) -> list[Finding]:
    exact, exponential = (
        np.exp(column(rows, f"log_survival_{name}")) for name in ("exact", "exponential")
    )
    gaps = np.abs(exact - exponential)
    return [
        Finding(
            "The exponential against the true distribution",
            "a very close match",
            f"F differs by {gaps.max():.3f} at most, at a delay of {rows[gaps.argmax()]['delay']}",
            "The exponential starts at 3π/4, while the true delay can be as low as 1.",
        ),
        Finding(
            "The exponential's mean at long range",
            "π/4 + 3θ/2",
            "3π/4 + 3θ/2",
            "Its proof drops the factor 3 twice, by misprint. Its stated limit has it.",
        ),
    ]


DISTRIBUTION = Part(
    "distribution",
    "The model's distribution",
    f"One step at range {_DISTRIBUTION_RANGE:,}. F is the chance of a delay up to the given one.",
    _distribution_rows,
    _draw_distribution,
    _distribution_findings,
)


def _draw_convergence(figure: "Figure", rows: list[Row]) -> None:
    axes = figure.subplots()
    _mark_limit(axes)
    curve(axes, rows, "model_drawn", "mean of the draws")
    curve(axes, rows, "model_exact", "exact mean", linestyle="-", color=SERIES[1])
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:,g}")
    finish(axes, _Y_LABEL)


def _convergence_findings(rows: list[Row]) -> list[Finding]:
    last, tens = rows[-1], [row for row in rows if row["range"] in (10, 100, 1000)]
    drawn, exact = (1 - last[name] / DELAY_PER_RANGE for name in ("model_drawn", "model_exact"))
    return [
        Finding(
            f"Gap to the limit at range {last['range']:,}",
            "1.5%",
            f"{drawn:.1%} drawn, {exact:.2%} exactly",
            f"The gap does not close: the exact mean settles at {last['model_exact']:.2f}. The "
            "report's limit lets the chance of a short delay go negative for neighbours that "
            "make little progress.",
        ),
        Finding(
            f"Exact mean at ranges {listed(column(tens, 'range'))}",
            "",
            listed(column(tens, "model_exact"), ".2f"),
        ),
    ]


CONVERGENCE = Part(
    "convergence",
    "The model's convergence",
    "The mean of one step as the range grows, by drawing and by integrating its distribution. "
    "The vertical axis does not start at 0.",
    lambda study: _model_rows(study, _MODEL_RANGES),
    _draw_convergence,
    _convergence_findings,
)
