"""One run of the command, from its arguments to its files."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

from ..api.call import Call
from ..api.progress_bar import showing
from ..api.writers import check_paths, write_files
from ..errors import OUT_OF_MEMORY, InputError
from ..files.staging import check_writable
from ..progress import stage
from ..tasks.catalogue import TASKS
from .commands import COMMANDS
from .destinations import destinations
from .parser import parse

_REFUSED = 1


def run(arguments: Sequence[str]) -> int:
    keywords = parse(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"ssd: warning: {message}")
            _run(keywords)
    except (InputError, MemoryError) as error:
        _say(f"ssd: error: {error if isinstance(error, InputError) else OUT_OF_MEMORY}")
        return _REFUSED
    return 0


def _run(keywords: dict[str, Any]) -> None:
    task, quiet = TASKS[keywords.pop("command")], keywords.pop("quiet")
    paths = destinations(task, Path(keywords.pop("out")), keywords.pop("also", None) or ())

    def hear(line: str, is_warning: bool) -> None:
        if is_warning or not quiet:
            _say(f"ssd: warning: {line}" if is_warning else line)

    try:
        call = Call(task, keywords, hear)
    except TypeError as error:  # A required value is empty.
        raise InputError(str(error)) from None
    inputs = call.claims()
    check_paths(list(paths.values()), inputs)
    check_writable(paths.values())
    with showing(sys.stderr.isatty() and not quiet):
        with stage(0, 0.9):
            outcome = COMMANDS[task.id](call, paths)
        # A single period has no change, as a warning has said.
        paths = {name: path for name, path in paths.items() if name in outcome.writers}
        with stage(0.9, 1):
            write_files({path: outcome.writers[name] for name, path in paths.items()}, inputs)
    if not quiet:
        for line in (*outcome.lines, f"Wrote {', '.join(map(str, paths.values()))}."):
            _say(line)
        for name, value in outcome.numbers.items():
            _say(f"{name}={value:.10g}", sys.stdout)


def _say(line: str, stream: TextIO | None = None) -> None:
    """On one line, above the bar. A name in the data must not steer the terminal."""
    from tqdm import tqdm

    tqdm.write(re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", line), stream or sys.stderr)
