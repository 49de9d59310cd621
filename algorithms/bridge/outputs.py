"""The outputs of one run: checked before it, staged during it, and put in place after it."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingUtils

from ...core.errors import CancelledError, InputError
from ...core.files.claims import Claim, check_apart
from ...core.files.staging import Staging, cannot_write, new_folder
from ...core.passwords import without_passwords
from ...core.progress import checkpoint, stage, watching
from ...core.tasks.products import Image, Page, Product, Table
from .addresses import read_destinations
from .destinations import Written
from .groups import GroupName
from .loading import load_on_completion
from .products import Writable, rows_of, save, style_of
from .rows import Rows
from .styles import Named
from .values import Values
from .writers import TableOptions

_KEPT = "ssd-results-"


class Outputs:
    """An output that fails costs no other, and is saved elsewhere if it can be."""

    def __init__(self, values: Values, staging: Staging, group: GroupName, feedback: Any) -> None:
        self._staging, self.group, self._feedback = staging, group, feedback
        self._destinations = dict(read_destinations(values, staging))
        self._waiting: dict[str, Writable] = {}
        self._styles: dict[str, Named] = {}
        self._problems: list[str] = []
        self.results: dict[str, str] = {}

    @classmethod
    @contextmanager
    def open(
        cls, values: Values, inputs: Sequence[Claim], group: GroupName, feedback: Any
    ) -> Iterator[Outputs]:
        with _hiding_passwords(), closing(Staging()) as staging:
            outputs = cls(values, staging, group, feedback)
            outputs._check(inputs)
            try:
                yield outputs
            except (CancelledError, InputError):
                raise
            except Exception as error:
                if not (outputs.results or outputs._waiting):
                    raise
                raise InputError(f"The run failed ({_cause(error)}). {outputs._keep()}") from error
            outputs._deliver()
        styles, results = outputs._styles, outputs.results
        layers = {name: (results[name], styles[name]) for name in styles if name in results}
        load_on_completion(values, layers, outputs.group)

    def write(self, products: Mapping[str, Callable[[], Product]]) -> None:
        """Makes those that are wanted, one at a time."""
        wanted = [name for name in products if name in self._destinations]
        for done, name in enumerate(wanted):
            with stage(done / len(wanted), (done + 1) / len(wanted)):
                self._write(name, products[name])

    def _write(self, name: str, make: Callable[[], Product]) -> None:
        try:
            made = make()
            if isinstance(made, (Image, Table)):
                self._styles[name] = style_of(made)
            product = rows_of(made) if isinstance(made, Table) else made
        except CancelledError:
            raise
        except Exception as error:
            self._problems.append(
                f"The output {name} could not be made ({_cause(error)}). A file that is already "
                "at its path is from an earlier run."
            )
            return
        if isinstance(product, Page):
            self._problems += product.warnings
        if self._destinations[name].IS_STAGED:
            self._send(name, product)
        else:
            self._waiting[name] = product

    def _check(self, inputs: Sequence[Claim]) -> None:
        claims = {}
        for name, destination in self._destinations.items():
            with _refusing(destination.label):
                claims[name] = destination.claims()
        check_apart(claims, inputs)
        for destination in self._destinations.values():
            with _refusing(destination.label):
                destination.check()

    def _send(self, name: str, product: Writable) -> None:
        destination = self._destinations[name]
        try:
            self._record(name, destination.write(product))
        except CancelledError:
            raise
        except Exception as error:
            failure = error if isinstance(error, OSError) else OSError(_cause(error))
            problem = destination.cannot_write(failure)
            if self._save_elsewhere(name, product):
                self._problems.append(f"{problem} {name} is saved as '{self.results[name]}'.")
            else:
                self._problems.append(f"{problem} {name} is not saved.")

    def _save_elsewhere(self, name: str, product: Writable, parent: Path | None = None) -> bool:
        suffix = Path(self._destinations[name].label).suffix
        with suppress(Exception):
            folder = new_folder(parent, _KEPT)
            path = folder / f"{name.lower()}{'.gpkg' if isinstance(product, Rows) else suffix}"
            try:
                self._record(name, (str(path), save(product, path, TableOptions())))
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            return True
        return False

    def _record(self, name: str, written: Written) -> None:
        self.results[name], notes = written
        for note in notes:
            self._feedback.pushInfo(note)

    def _deliver(self) -> None:
        checkpoint()
        # From here on, Cancel would leave old and new outputs mixed.
        with watching(None):
            try:
                self._staging.commit()
            except OSError as error:
                problem = cannot_write(self._staging.latest, error)
                raise InputError(f"{problem} {self._keep()}") from error
            for name in filter(self._waiting.__contains__, self._destinations):
                self._send(name, self._waiting[name])
        if self._problems and not self.results:
            raise InputError(" ".join(self._problems))
        for problem in self._problems:
            self._feedback.pushWarning(without_passwords(problem))

    def _keep(self) -> str:
        """Put all that was made in one folder: beside the user's files, if that is possible."""
        chosen = [Path(path) for path in self.results.values()]
        # QGIS empties its own temporary folder as it exits.
        lasting = [p for p in chosen if not p.is_relative_to(QgsProcessingUtils.tempFolder())]
        try:
            kept = new_folder(lasting[0].parent if lasting else None, _KEPT)
        except OSError:
            kept = new_folder(None, _KEPT)
        self._staging.keep(kept)
        for name, product in self._waiting.items():
            self._save_elsewhere(name, product, kept)
        return f"No output was replaced. This run's results are in '{kept}'."


@contextmanager
def _hiding_passwords() -> Iterator[None]:
    """Any refusal may quote a connection, in our words or in those of QGIS or GDAL."""
    try:
        yield
    except InputError as error:
        error.args = (without_passwords(str(error)),)
        raise


@contextmanager
def _refusing(label: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(cannot_write(label, error)) from error


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
