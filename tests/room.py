"""A disk with too little room, by the system's limit on the size of a file."""

import resource
from contextlib import contextmanager


@contextmanager
def room_for(size):
    """Tests that use it need `capsys`, as pytest otherwise keeps what is printed in a file."""
    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)


def too_little(folder):
    """Sizes that end at the start, in the middle and in the last bytes of its largest file."""
    size = max(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    return 0, size // 2, size - 60, size - 1


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
