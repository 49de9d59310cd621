"""The manual's Markdown as HTML pages. tools/build_zip.py runs this file with no other package."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Iterator
from html import escape
from pathlib import Path
from textwrap import dedent

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 60em;
       margin: 1.5em auto; padding: 0 1em; overflow-wrap: break-word; }
nav { font-size: .9em; } nav a { margin-right: .8em; white-space: nowrap; }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc; }
pre, .wide { overflow-x: auto; } pre { background: #f1f5f9; padding: .8em; }
table { border-collapse: collapse; } img { max-width: 100%; }
th, td { text-align: left; vertical-align: top; padding: .25em 1em .25em 0;
         border-bottom: 1px solid #e2e2e2; }
"""
_BLOCKS = re.compile(
    r"^```\w*\n(?P<fenced>(?s:.*?))^```$"
    r"|^<!--.*-->$"
    r"|^(?P<heading>#+ .+)"
    r"|^(?P<indented>(?: {4}.*\n+)+)"
    r"|^(?P<table>(?:\|.*\n)+)"
    r"|^(?P<list>(?:(?:-|\d+\.) .*\n(?: +\S.*\n)*)+)"
    r"|^(?P<paragraph>.+\n(?:(?!<!--|- |\||```).+\n)*)",
    re.MULTILINE,
)
_INLINE = re.compile(
    r"`(?P<code>[^`]+)`"
    r"|(?P<picture>!?)\[(?P<label>[^\]]*)\]\((?P<target>[^)\s]+)\)"
    r"|\*\*(?P<b>.+?)\*\*"
    r"|(?<![\w*])\*(?P<i>[^\s*][^*]*)\*(?!\w)",
    re.DOTALL,
)
Link = Callable[[str], str]


def pages(root: Path, docs: str = "") -> dict[str, str]:
    """By file name. `docs` leads from the pages to the folder with the pictures and models."""
    sources = {"index": root / "README.md", **{f.stem: f for f in sorted(root.glob("docs/*.md"))}}
    texts = {name: file.read_text(encoding="utf-8") + "\n" for name, file in sources.items()}
    titles = {
        name: escape(re.sub("^# |`", "", text.splitlines()[0])) for name, text in texts.items()
    }
    contents = re.findall(r"\(docs/([\w-]+)\.md\)", texts["index"].partition("## Manual")[2])
    listed = (name for name in dict.fromkeys(["index", *contents]) if name in titles)
    menu = " ".join(f'<a href="{name}.html">{titles[name]}</a>' for name in listed)
    made = {}
    for name, text in texts.items():
        body = "\n".join(_blocks(text, _linking("../" * (name == "index"), docs)))
        made[f"{name}.html"] = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta name="viewport" content="width=device-width"><title>{titles[name]}</title>'
            f"<style>{_STYLE}</style></head>\n<body><nav>{menu}</nav>\n{body}</body></html>\n"
        )
    return made


def anchor(heading: str) -> str:
    """As code hosts make it, so that one link serves there and here."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _linking(folder: str, docs: str) -> Link:
    def link(target: str) -> str:
        if re.match(r"#|\w+:", target):
            return target
        target = posixpath.normpath(folder + target).removeprefix("../docs/")
        page = re.fullmatch(r"([\w-]+)\.md(#.*)?", target.replace("../README", "index"))
        return f"{page[1]}.html{page[2] or ''}" if page else docs + target

    return link


def _blocks(text: str, link: Link) -> Iterator[str]:
    for block in _BLOCKS.finditer(text):
        if code := block["fenced"] or block["indented"]:
            yield f"<pre>{escape(dedent(code).rstrip())}</pre>"
        elif block["heading"]:
            marks, _, words = block["heading"].partition(" ")
            yield f'<h{len(marks)} id="{anchor(words)}">{_inline(words, link)}</h{len(marks)}>'
        elif block["table"]:
            yield _table(block["table"].splitlines(), link)
        elif block["list"]:
            kind = "ul" if block["list"].startswith("-") else "ol"
            items = re.split(r"(?m)^(?:-|\d+\.) ", block["list"])[1:]
            yield f"<{kind}>{''.join(f'<li>{_inline(item, link)}</li>' for item in items)}</{kind}>"
        elif block["paragraph"]:
            yield f"<p>{_inline(block['paragraph'], link)}</p>"


def _table(lines: list[str], link: Link) -> str:
    rows: list[str] = []
    for line in [lines[0], *lines[2:]]:
        kind, cells = "td" if rows else "th", re.findall(r"\|((?:`[^`]*`|\\\||[^|])*)(?=\|)", line)
        texts = (_inline(cell.strip().replace("\\|", "|"), link) for cell in cells)
        rows.append(f"<tr>{''.join(f'<{kind}>{text}</{kind}>' for text in texts)}</tr>\n")
    return f'<div class="wide"><table>{"".join(rows)}</table></div>'


def _inline(text: str, link: Link) -> str:
    def marked(found: re.Match[str]) -> str:
        if found["code"]:
            return f"<code>{found['code']}</code>"
        if found["picture"]:
            return f'<img alt="{found["label"]}" src="{link(found["target"])}">'
        if found["target"]:
            label = _INLINE.sub(marked, found["label"])
            return f'<a href="{link(found["target"])}">{label}</a>'
        kind = "b" if found["b"] else "i"
        return f"<{kind}>{_INLINE.sub(marked, found[kind])}</{kind}>"

    return _INLINE.sub(marked, escape(text))
