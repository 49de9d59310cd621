"""What was said of each period, said once."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..account import Account

_OPENING = 30


def merge_accounts(account: Account, by_period: Sequence[Account], labels: Sequence[str]) -> None:
    """Of messages that open alike, the first stands for the rest."""
    for kind in ("notes", "warnings"):
        alike: dict[str, list[tuple[str, str]]] = {}
        for said, label in zip(by_period, labels):
            for message in getattr(said, kind):
                names = re.findall(r"'[^']*'", message)[:1]
                key = re.sub(r"[\d,.]+|s\b|'[^']*'", "", message)[:_OPENING] + "".join(names)
                alike.setdefault(key, []).append((label, message))
        for (first, message), *rest in alike.values():
            others = list(dict.fromkeys(label for label, _ in rest if label != first))
            everywhere = len(others) == len(labels) - 1
            if not (everywhere and all(other == message for _, other in rest)):
                likewise = "every other period" if everywhere else ", ".join(others)
                message = f"In {first}: {message}" + f" Likewise in {likewise}." * bool(others)
            if message not in getattr(account, kind):
                getattr(account, kind).append(message)
