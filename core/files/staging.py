"""Writing outputs so that a failure leaves no half-written file and spoils no existing one."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from .claims import comparable
from .sidecars import sidecars


def new_folder(parent: Path | None = None, prefix: str = ".ssd-") -> Path:
    """Not by `tempfile`: on Windows, its folders pass an owner-only ACL on to their files, and
    it retries almost for ever where it may not write."""
    folder = (parent or Path(tempfile.gettempdir())) / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    return folder


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    folder = new_folder(parent)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def restored_on_failure(files: Sequence[Path]) -> Iterator[None]:
    """For files that must be changed in place, as another program may have them open."""
    with scratch_folder(files[0].parent) as folder:
        for file in files:
            shutil.copyfile(file, folder / file.name)
        try:
            yield
        except BaseException:
            for file in files:  # Over what is there, which needs no more room.
                with (folder / file.name).open("rb") as copy, file.open("r+b") as changed:
                    shutil.copyfileobj(copy, changed)
                    changed.truncate()
            raise


def displaced_by(files: Iterable[Path]) -> list[Path]:
    """What exists now and must go: these files of one folder, and their sidecars."""
    files = list(files)
    folder = files[0].parent
    names = [file.name for file in folder.iterdir()] if folder.is_dir() else []
    stale = [folder / name for file in files for name in sidecars(file.name, names)]
    return list({comparable(file.name): file for file in files + stale if file.exists()}.values())


def check_writable(files: Iterable[Path]) -> None:
    """Before any work is done. Missing folders are made only when there is something to write."""
    files = list(files)
    at = files[0]
    try:
        with scratch_folder(next((folder for folder in at.parents if folder.exists()), at.parent)):
            pass
        for at in displaced_by(files):
            at.open("r+b").close()
            # Windows lets a file that QGIS has loaded be written to, but not be moved.
            at.replace(at)
    except OSError as error:
        raise InputError(cannot_write(at, error)) from error


def cannot_write(path: str | os.PathLike[str], error: OSError) -> str:
    if error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
        remedy = (
            "If the file is loaded in QGIS or open in another program, remove or close it there. "
            "Else check that it and its folder are writable"
        )
    else:
        remedy = "Check that the disk has room and that the folder is writable"
    return f"Cannot write '{path}' ({error.strerror or error}). {remedy}, or choose another path."


class Staging:
    """Files are written beside their targets, and then all move into place, or none."""

    def __init__(self) -> None:
        self._folders: dict[Path, Path] = {}
        self.latest = Path()

    def path(self, final: str | os.PathLike[str]) -> Path:
        """Where to write now. It has the final name, so that the files of a set come along."""
        self.latest = final = Path(final).resolve()
        if final not in self._folders:
            final.parent.mkdir(parents=True, exist_ok=True)
            self._folders[final] = new_folder(final.parent)
        return self._folders[final] / final.name

    def discard(self, final: str | os.PathLike[str]) -> None:
        if folder := self._folders.pop(Path(final).resolve(), None):
            shutil.rmtree(folder, ignore_errors=True)

    def close(self) -> None:
        for final in list(self._folders):
            self.discard(final)

    def commit(self) -> None:
        """If a move fails, the others are undone, and the new files are still staged."""
        arrivals, old = [], {}
        for final, folder in self._folders.items():
            moves = [(file, final.with_name(file.name)) for file in sorted(folder.iterdir())]
            arrivals += moves
            for file in displaced_by([final, *(target for _, target in moves)]):
                # Beside the file, where no clean-up can delete it if it cannot be put back.
                old[file] = file.with_name(f"ssd-old-{secrets.token_hex(4)}{file.suffix}")
        done = []
        try:
            for source, target in [*old.items(), *arrivals]:
                self.latest = source if source in old else target
                if source in old and source.is_dir():
                    raise IsADirectoryError(errno.EISDIR, "it is a folder")
                source.replace(target)
                done.append((source, target))
        except BaseException as error:
            stranded = _undo(done, old)
            if stranded and isinstance(error, OSError):
                raise OSError(error.errno, f"{error.strerror}; {stranded}") from error
            raise
        for file in old.values():
            with suppress(OSError):
                file.unlink()

    def keep(self, kept: Path) -> None:
        """Give up on the targets, and gather the staged files in this folder for the user."""
        folders, self._folders = list(self._folders.values()), {}
        for folder in folders:
            files = list(folder.iterdir())
            clash = any((kept / file.name).exists() for file in files)
            target = new_folder(kept, "") if clash else kept
            for file in files:
                with suppress(OSError):  # One that is locked is copied, and then left.
                    shutil.move(str(file), target / file.name)
            with suppress(OSError):
                folder.rmdir()


def _undo(moves: list[tuple[Path, Path]], old: dict[Path, Path]) -> str:
    """Says which earlier files could not be put back."""
    stranded = []
    for source, target in reversed(moves):
        try:
            target.replace(source)
        except OSError:
            if source in old:
                stranded.append(f"the earlier '{source.name}' is now '{target}'")
    return "; ".join(stranded)


@contextmanager
def staged_files() -> Iterator[Staging]:
    """All files move into place together, and only if the block ends without an error."""
    staging = Staging()
    try:
        yield staging
        staging.commit()
    except OSError as error:
        raise InputError(cannot_write(staging.latest, error)) from error
    finally:
        staging.close()
