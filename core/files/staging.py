"""Writing outputs so that a failure leaves no half-written file and spoils no existing one."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError

# What GIS programs keep beside a file, and would wrongly apply to its replacement.
_STALE = (".aux.xml", ".ovr", "-wal", "-shm")


def check_writable(paths: Iterable[str | os.PathLike[str]], inputs: Iterable[str] = ()) -> None:
    """Before any work is done. Missing folders are made only when there is something to write."""
    taken = {Path(source).resolve(): "an input" for source in inputs}
    for given in paths:
        path = Path(given).resolve()
        if path in taken:
            raise InputError(
                f"The output '{given}' is also {taken[path]}. Give it a file of its own."
            )
        taken[path] = "another output"
        try:
            if path.exists():
                path.open("r+b").close()
            with tempfile.TemporaryFile(
                dir=next(folder for folder in path.parents if folder.exists())
            ):
                pass
        except OSError as error:
            raise _cannot_write(given, error) from error


class Staging:
    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._folders: dict[Path, Path] = {}
        self.latest = Path()

    def path(self, final: str | os.PathLike[str]) -> Path:
        """Where to write now. It has the final name, so that sidecar files come along."""
        self.latest = Path(final).resolve()
        folder = self.latest.parent
        if folder not in self._folders:
            folder.mkdir(parents=True, exist_ok=True)
            staged = tempfile.TemporaryDirectory(prefix=".ssd-", dir=folder)
            self._folders[folder] = Path(self._cleanup.enter_context(staged))
        return self._folders[folder] / self.latest.name

    def commit(self) -> None:
        for folder, staged in self._folders.items():
            for file in sorted(staged.iterdir()):
                self.latest = folder / file.name
                file.replace(self.latest)
                for ending in _STALE:
                    Path(f"{self.latest}{ending}").unlink(missing_ok=True)


@contextmanager
def staged_files() -> Iterator[Staging]:
    """All files move into place together, and only if the block ends without an error."""
    with ExitStack() as cleanup:
        staging = Staging(cleanup)
        try:
            yield staging
            staging.commit()
        except OSError as error:
            raise _cannot_write(staging.latest, error) from error


def _cannot_write(path: str | os.PathLike[str], error: OSError) -> InputError:
    return InputError(
        f"Cannot write '{path}' ({error.strerror or error}). Check that the disk has room, that "
        "the folder is writable and that no program has the file open, or choose another path."
    )
