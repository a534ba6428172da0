"""The page that sets our results beside the report's."""

from collections.abc import Sequence
from html import escape

from orchid.pictures.canvas import ACCENT, INK, LINE, MUTED
from orchid.study.part import FULL, Finding, Part, Row, Sizes

_STYLE = f"""
body {{ font: 16px/1.5 system-ui, sans-serif; color: {INK}; background: white;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }}
h2 {{ margin: 3rem 0 0; }}
a {{ color: {ACCENT}; }}
nav {{ display: flex; flex-wrap: wrap; gap: 0 1.2rem; }}
img {{ display: block; max-width: 100%; margin: 1rem auto 0; }}
.scrolls {{ overflow-x: auto; }}
table {{ border-collapse: collapse; width: 100%; min-width: 40rem; table-layout: fixed;
  font-size: 0.9rem; }}
th, td {{ text-align: left; vertical-align: top; padding: 0.4rem 1rem 0.4rem 0;
  border-bottom: 1px solid {LINE}; }}
td {{ white-space: pre-line; }}
tbody th {{ font-weight: normal; }}
thead th:last-child {{ width: 36%; }}
td:nth-child(3) {{ font-weight: 600; }}
td:last-child, .method {{ color: {MUTED}; }}
"""


def page(results: Sequence[tuple[Part, list[Row]]], sizes: Sizes) -> str:
    side = 2 * sizes.radius + 1
    links = "".join(f'<a href="#{part.name}">{escape(part.title)}</a>' for part, _ in results)
    advice = "" if sizes == FULL else " <code>orchid study --full</code> uses the report's sizes."
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The ORCHID report, recomputed</title>
<link rel="icon" href="data:,">
<style>{_STYLE}</style>
<h1>The ORCHID report, recomputed</h1>
<p>ORCHID is defined in a research report by Ichrak Amdouni, Cedric Adjih and Pascale Minet
(Inria, 2014). Everything under “Ours” was computed from the planner that our nodes run.</p>
<p>The disk has a radius of {sizes.radius}, and the grid is {side}&times;{side}. Delays come from
{sizes.delay_orders} random orders, cycles from {sizes.cycle_orders}, and the model from
{sizes.draws:,} draws at each range.{advice}</p>
<nav>{links}</nav>
{"".join(_section(part, rows) for part, rows in results)}</html>
"""


def _section(part: Part, rows: list[Row]) -> str:
    name, title = part.name, escape(part.title)
    return f"""<section id="{name}">
<h2>{title}</h2>
<p class="method">{escape(part.method)}
<a href="{name}.csv">CSV</a> · <a href="{name}.svg">SVG</a></p>
<div class="scrolls"><table>
<thead><tr><th>Result<th>The report<th>Ours<th>Notes</thead>
<tbody>{"".join(map(_line, part.findings(rows)))}</tbody>
</table></div>
<img src="{name}.png" alt="{title}, drawn from {name}.csv">
</section>
"""


def _line(finding: Finding) -> str:
    what, report, ours, why = map(escape, finding)
    return f'<tr><th scope="row">{what}<td>{report or "&ndash;"}<td>{ours}<td>{why}</tr>\n'
