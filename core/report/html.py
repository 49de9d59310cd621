"""HTML building blocks. Whatever is not marked as `Html` is escaped."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape, unescape
from typing import Union

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 60em; margin: 1.5em auto; padding: 0 1em; overflow-wrap: break-word;
       -webkit-print-color-adjust: exact; print-color-adjust: exact; }
h1 { font-size: 1.6em; line-height: 1.25; margin-bottom: .3em; }
h2 { font-size: 1.25em; margin-top: 1.6em; border-bottom: 1px solid #ccc; break-after: avoid; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; margin: .6em 0; }
tr { break-inside: avoid; }
th, td { text-align: left; padding: .25em 1.2em .25em 0; border-bottom: 1px solid #e2e2e2; }
th { vertical-align: bottom; }
figure { display: inline-block; vertical-align: top; box-sizing: border-box; width: 49.5%;
         margin: .5em 0; padding-right: 1em; break-inside: avoid; }
.small figure { width: 24.5%; min-width: 10em; }
img, .chart svg { display: block; width: 100%; overflow: visible; }
.map { position: relative; }
.map span { position: absolute; transform: translate(-50%, -50%); font: bold .8em/1.2 sans-serif;
            background: #fffd; border-radius: .6em; padding: 0 .25em; white-space: nowrap; }
.map svg { position: absolute; left: 0; top: 0; width: 100%; height: 100%; }
.chart { margin-bottom: .3em; }
.scale { font-size: .9em; }
.scale i { display: inline-block; border-top: 2px solid; margin-right: .5em;
           vertical-align: .25em; }
figcaption { font-size: .9em; color: #333; }
.key { display: flex; flex-wrap: wrap; gap: .1em 1em; margin: .3em 0; padding: 0;
       list-style: none; break-inside: avoid; }
.key i { display: inline-block; width: 1.3em; height: 1em; margin-right: .35em;
         vertical-align: -.15em; border: 1px solid #777; }
.key .striped { background-image: repeating-linear-gradient(135deg, #fff 0 1px, #fff0 1px 5px); }
.together { break-inside: avoid; }
td svg { display: block; width: 14em; height: 1.6em; overflow: visible; }
.finding { background: #f1f5f9; padding: .2em 1.2em; }
.warnings { background: #fff6e0; border-left: 4px solid #d08700; padding: .2em 1.2em;
            margin-top: 1em; }
@media screen and (max-width: 40em) {
  figure { width: 100%; padding: 0; }
  table { font-size: .85em; }
  th, td { padding-right: .6em; }
  td svg { width: 6em; }
}
@page { margin: 14mm; }
@media print {
  .finding, .warnings { break-inside: avoid; }
  .together figure { width: 44%; }
  th, td { padding-block: .15em; }
  body { font-size: 10pt; margin: 0; }
  td:nth-child(2):last-child { overflow-wrap: anywhere; }
}
"""


class Html(str):
    """Markup that is already safe."""

    __slots__ = ()


class MapPng(bytes):
    """Its scale and legend are text, so that they are as large as the page's on any screen."""

    over = Html()
    below = Html()


# A map, a chart, or as plain text why it could not be drawn.
Picture = Union[MapPng, Html, str]


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *content: str, css: str = "") -> Html:
    attribute = f' class="{css}"' if css else ""
    return Html(f"<{name}{attribute}>{join(content)}</{name}>" + "\n" * (name != "b"))


def paragraph(*content: str) -> Html:
    return tag("p", *content)


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    return tag("div", tag("table", head, *body), css="wide")


def key(colours: Sequence[str], labels: Sequence[str], striped: int = 0) -> Html:
    """A legend, whose first `striped` colours have stripes."""
    items = []
    for index, (colour, label) in enumerate(zip(colours, labels)):
        css = ' class="striped"' * (index < striped)
        items.append(tag("li", Html(f'<i{css} style="background-color:{colour}"></i>'), label))
    return tag("ul", *items, css="key")


def interval_bar(lower: float, estimate: float, upper: float, mark: float) -> Html:
    """One row of a forest plot. All four are shares of its width."""
    low, middle, high, at = (f"{share:.1%}" for share in (lower, estimate, upper, mark))
    return Html(
        f'<svg aria-hidden="true"><line x1="{at}" x2="{at}" y1="-15%" y2="115%" stroke="#555" '
        f'stroke-dasharray="2 2"/><line x1="{low}" x2="{high}" y1="50%" y2="50%" stroke="#1f4e79" '
        f'stroke-width="2"/><circle cx="{middle}" cy="50%" r="4" fill="#1f4e79"/></svg>'
    )


def scale_bar(share: float, label: str) -> Html:
    """`share` is of the map's width."""
    return tag("div", Html(f'<i style="width:{share:.2%}"></i>'), label, css="scale")


def map_label(text: str, across: float, down: float) -> Html:
    """At these shares of the map's width and height."""
    return Html(f'<span style="left:{across:.2%};top:{down:.2%}">{escape(text)}</span>')


def leader_line(start: Sequence[float], end: Sequence[float]) -> Html:
    """Between two such places."""
    ends = f'x1="{start[0]:.2%}" y1="{start[1]:.2%}" x2="{end[0]:.2%}" y2="{end[1]:.2%}"'
    return Html(f'<svg aria-hidden="true"><line {ends} stroke="#000"/></svg>')


def figure(picture: Picture, title: str, caption: str = "") -> Html:
    if isinstance(picture, MapPng):
        data = base64.b64encode(picture).decode("ascii")
        image = f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">'
        shown = f'<div class="map">{image}{picture.over}</div>{picture.below}'
    elif isinstance(picture, Html):
        shown = f'<div class="chart" role="img" aria-label="{escape(title)}">{picture}</div>'
    else:
        cause = tag("span", picture, css="undrawn")
        return paragraph(tag("b", f"{title}."), " This picture could not be drawn: ", cause)
    return tag("figure", Html(shown), tag("figcaption", tag("b", f"{title}."), f" {caption}"))


def missing_pictures(markup: str) -> list[str]:
    """A warning, if a page has pictures that could not be drawn."""
    causes = re.findall(r'<span class="undrawn">([^<]*)', markup)
    return [
        f"The report lacks pictures that could not be drawn ({unescape(cause)})."
        for cause in causes[:1]
    ]


def section(title: str, *content: str) -> Html:
    return join([tag("h2", title), *content])


def page(title: str, *content: str) -> str:
    head = Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">')
    head = tag("head", head, tag("title", title), tag("style", Html(_STYLE)))
    return (
        f'<!DOCTYPE html>\n<html lang="en">{head}{tag("body", tag("h1", title), *content)}</html>\n'
    )
