"""HTML building blocks. Whatever is not marked as `Html` is escaped."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape, unescape
from typing import Union

# A PNG; or why it could not be drawn; or None without matplotlib.
Picture = Union[bytes, str, None]

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 60em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.6em; margin-bottom: .3em; }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid #ccc; }
table { border-collapse: collapse; margin: 1em 0; }
th, td { text-align: left; padding: .25em 1.2em .25em 0; border-bottom: 1px solid #e2e2e2; }
figure { display: inline-block; vertical-align: top; width: 28.5em; max-width: 100%;
         margin: .5em 1em .5em 0; break-inside: avoid; }
img { width: 100%; }
figcaption { font-size: .9em; color: #444; }
.finding { background: #f1f5f9; padding: .2em 1.2em; }
.warnings { background: #fff6e0; border-left: 4px solid #d08700; padding: .2em 1.2em;
            margin-top: 1em; }
"""


class Html(str):
    """Markup that is already safe."""

    __slots__ = ()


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
    return tag("table", tag("tr", *(tag("th", cell) for cell in header)), *body)


def figure(png: Picture, title: str, caption: str = "") -> Html:
    """Nothing, where there is no picture."""
    if png is None:
        return Html()
    if isinstance(png, str):
        cause = tag("span", png, css="undrawn")
        return paragraph(tag("b", f"{title}."), " This picture could not be drawn: ", cause)
    data = base64.b64encode(png).decode("ascii")
    image = Html(f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">')
    return tag("figure", image, tag("figcaption", tag("b", f"{title}."), f" {caption}"))


def missing_pictures(markup: str) -> list[str]:
    """A warning, if a page has pictures that could not be drawn."""
    causes = re.findall(r'<span class="undrawn">([^<]*)', markup)
    return [
        f"The report lacks pictures that could not be drawn ({unescape(cause)}). Repair or "
        "reinstall matplotlib to get them."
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
