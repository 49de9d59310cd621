"""Why a field is not there: a text file's header is often read wrongly."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ...errors import InputError
from .cells import text_of, tidy

HEADER_ROWS = 50  # how far down a header is looked for
_GARBLED = re.compile("[\0\ufffd\xc3]|\xff\xfe|\xfe\xff|\xef\xbb")
_UTF_16_MARK = re.compile("[\xff\xfe\ufffd]{2}")  # as another encoding shows it
_AS_TEXT_LAYER = "add the file as a delimited text layer, and choose"


def place_in_header(field: str, header: Sequence[Any]) -> int | None:
    """Also where the name differs in case, or came through a reader with the wrong encoding."""
    names = [text_of(cell)[:300] for cell in header]
    forms: list[Callable[[str], str]] = [str.strip, tidy]
    if any(map(_GARBLED.search, [field, *names])):
        forms.append(lambda name: re.sub(r"[^!-~]", "", name))
    for form in forms:
        found = [place for place, name in enumerate(names) if form(name) == form(field) != ""]
        if len(found) == 1 or (found and form is str.strip):
            return found[0]
    return None


def no_such_field(where: str, field: str, columns: Mapping[str, Sequence[Any]]) -> InputError:
    names, wanted = list(columns), tidy(field)
    top = [text_of(value) for column in columns.values() for value in column[:HEADER_ROWS]]

    def holds_it(text: str) -> bool:
        return wanted in map(tidy, re.split(r"[,;|\t]", text))

    cause = ""
    if any(holds_it(name) and tidy(name) != wanted for name in names):
        cause = f"The file's separator was not recognised: {_AS_TEXT_LAYER} it."
    elif any(map(holds_it, top)) or names[:1] == ["sep="]:
        cause = (
            "There seem to be lines above the header. Delete them, or "
            f"{_AS_TEXT_LAYER} how many to discard."
        )
    elif any(map(_GARBLED.search, names)):
        seems = ", and seems to be UTF-16" if _UTF_16_MARK.match(names[0]) else ""
        cause = (
            f"The file was read in the wrong encoding{seems}: save it as UTF-8, or "
            f"{_AS_TEXT_LAYER} it."
        )
    shown = ", ".join(name[:60] if name == name.strip() else f"'{name}'" for name in names[:60])
    return InputError(f"{where} does not exist. Choose from: {shown or 'none'}. {cause}".strip())
