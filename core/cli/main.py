"""The command's entry point. It imports nothing slow before it can answer Ctrl-C."""

from __future__ import annotations

import signal
import sys
from collections.abc import Sequence

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    stopped, loading = False, True

    def stop(*_: object) -> None:
        nonlocal stopped
        stopped = True
        # A package that is interrupted as it loads may print a traceback of its own.
        if not loading:
            raise KeyboardInterrupt

    # A scheduler's stop must clean up as Ctrl-C does. A background job goes on ignoring Ctrl-C.
    heeded = [s for s in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(s) != signal.SIG_IGN]
    earlier = {number: signal.signal(number, stop) for number in heeded}
    try:
        from .run import run

        loading = False
        if not stopped:
            return run(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        pass
    except ImportError:  # What a compiled package that loads later makes of an interrupt.
        if not stopped:
            raise
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
    print("ssd: cancelled. No file was left half written.", file=sys.stderr)
    return _INTERRUPTED
