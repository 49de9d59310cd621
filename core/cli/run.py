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
from ..passwords import without_passwords
from ..progress import stage
from ..tasks.catalogue import TASKS
from ..tasks.task import Log
from .destinations import destinations
from .parser import parse

_REFUSED = 1


def run(arguments: Sequence[str]) -> int:
    keywords = parse(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _warn(str(message))
            _run(keywords)
    except (InputError, MemoryError) as error:
        _say(f"ssd: error: {error if isinstance(error, InputError) else OUT_OF_MEMORY}")
        return _REFUSED
    return 0


def _run(keywords: dict[str, Any]) -> None:
    task, quiet = TASKS[keywords.pop("command")], keywords.pop("quiet")
    paths = destinations(task, Path(keywords.pop("out")), keywords.pop("also", None) or ())
    log = Log(warn=_warn) if quiet else Log(_say, _warn)
    try:
        call = Call(task, keywords, log)
    except TypeError as error:  # A required value is empty.
        raise InputError(str(error)) from None
    inputs = call.claims()
    check_paths(list(paths.values()), inputs)
    check_writable(paths.values())
    wanted = {name.upper(): path for name, path in paths.items()}
    with showing(sys.stderr.isatty() and not quiet):
        with stage(0, 0.9):
            outcome = call.run(wanted)
        # A single period has no change, as a warning has said.
        products = outcome.products
        files = {path: products[name] for name, path in wanted.items() if name in products}
        with stage(0.9, 1):
            write_files(files, inputs, log)
    if not quiet:
        for line in (*outcome.summary().splitlines(), f"Wrote {', '.join(map(str, files))}."):
            _say(line)
        for name, value in outcome.numbers().items():
            _say(f"{name}={value:.10g}", sys.stdout)


def _warn(line: str) -> None:
    _say(f"ssd: warning: {line}")


def _say(line: str, stream: TextIO | None = None) -> None:
    """On one line, above the bar. A name in the data must not steer the terminal."""
    from tqdm import tqdm

    tqdm.write(re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", without_passwords(line)), stream or sys.stderr)
