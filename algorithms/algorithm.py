"""A task as a Processing algorithm: its names, its checks, and its run."""

from __future__ import annotations

import re
import traceback
from dataclasses import dataclass, replace
from html import escape
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException, QgsProcessingOutputNumber
from qgis.PyQt.QtGui import QIcon

from ..core.errors import OUT_OF_MEMORY, CancelledError, InputError
from ..core.files.claims import Claim
from ..core.passwords import without_passwords
from ..core.progress import stage, watching
from ..core.tasks.catalogue import TASKS
from ..core.tasks.labels import with_labels
from ..core.tasks.task import Job, Log, Outcome, Task
from ..core.threads import own_threads
from . import LATEST_MODEL, icon_path
from .bridge.feedback import FeedbackProgress
from .bridge.groups import GroupName
from .bridge.jobs import read_job, with_placeholders
from .bridge.outputs import Outputs
from .bridge.values import Values
from .help import help_url
from .parameters import definition_of, translate

_WRITING_STARTS = 0.85  # of the progress
# The toolbox sorts by name, so the numbers keep the order of the work.
_GROUPS = {
    "prepare": ("1. Prepare data", ("jointable", "simulate")),
    "map": ("2. Make a map", ("disaggregate", "smallareas", "spacetime")),
    "use": ("3. Use the map", ("hotspots", "printmap", "aggregate", "predict")),
    "check": ("4. Check the map", ("crossvalidate", "backtest")),
}


def all_algorithms() -> list[Any]:
    from .printmap import PrintMap  # which imports this module

    return [PrintMap(), *(Algorithm(task) for task in TASKS.values())]


@dataclass(frozen=True)
class _Prepared:
    """What only the main thread may take from the layers and the project."""

    job: Job
    inputs: list[Claim]
    group: GroupName


class Algorithm(QgsProcessingAlgorithm):
    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task = task
        self._prepared: _Prepared | str = ""  # or the reason for a refusal

    def parameters(self) -> list[Any]:
        return [definition_of(parameter) for parameter in self.task.parameters]

    def createInstance(self) -> Algorithm:
        return type(self)(self.task)

    def name(self) -> str:
        return self.task.id

    def displayName(self) -> str:
        return translate(self.task.title)

    def groupId(self) -> str:
        return next((key for key, (_, tasks) in _GROUPS.items() if self.task.id in tasks), "")

    def group(self) -> str:
        return translate(_GROUPS[key][0]) if (key := self.groupId()) else ""

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        try:
            from .dialog import dialog_of
        except ImportError:  # Processing's dialog is no stable API. It then opens its own.
            return None
        return dialog_of(self, parent)

    def shortDescription(self) -> str:
        return translate(self.task.help[0])

    def shortHelpString(self) -> str:
        return "\n".join(map(translate, self.task.help))

    def helpUrl(self) -> str:
        return help_url("parameters", f"{self.task.title}: ssd:{self.task.id}")

    def tags(self) -> list[str]:
        return ["disaggregation", "downscaling", "risk", "disease", "bayesian", "counts"]

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path(self.task.id)

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in self.parameters():
            self.addParameter(parameter)
        for name, label in self.task.numbers.items():
            self.addOutput(QgsProcessingOutputNumber(name, translate(label)))

    def preprocessParameters(self, parameters: Any) -> dict[str, Any]:
        """Only dialogs call this. They leave out a skipped output, which a script would get."""
        return {**{output.name: None for output in self.task.outputs}, **parameters}

    def checkParameterValues(self, parameters: Any, context: Any) -> tuple[bool, str]:
        values = Values(self, parameters, context)
        with values.closing_rasters():
            try:
                values.check_layers()
                valid, message = super().checkParameterValues(
                    with_placeholders(self.task, values), context
                )
                if not valid:
                    return False, without_passwords(message)
                self.task.check(read_job(self.task, values))
            except InputError as error:
                return False, _as_plain_text(without_passwords(with_labels(self.task, str(error))))
        return True, ""

    def validateInputCrs(self, parameters: Any, context: Any) -> bool:
        with Values(self, parameters, context).closing_rasters():
            return bool(super().validateInputCrs(parameters, context))

    def prepareAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> bool:
        values = Values(self, parameters, context)
        with values.closing_rasters():
            try:
                values.check_layers()
                job = read_job(self.task, values)
                self.task.check(job)  # A graphical model has not asked for the checks.
                self._prepared = _Prepared(job, values.input_claims(), GroupName.of(values))
            except InputError as error:
                # QGIS prints a traceback for what is raised here, so a refusal waits for the run.
                self._prepared = str(error)
        return True

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        try:
            if isinstance(self._prepared, str):
                raise InputError(self._prepared)
            return self._run(self._prepared, Values(self, parameters, context), feedback)
        except CancelledError:
            feedback.pushInfo(translate("Cancelled. Nothing was written."))
            return {}
        except InputError as error:
            refusal = str(error)
        except MemoryError:
            refusal = OUT_OF_MEMORY
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            raise
        finally:
            # The instance outlives the run, and Windows cannot replace a file that it holds open.
            self._prepared = ""
        raise QgsProcessingException(without_passwords(with_labels(self.task, refusal)))

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        """After any fit, the model that dialogs open with is no longer that of the latest map."""
        project, fits = context.project(), any(each.name == "MODEL" for each in self.task.outputs)
        if fits and project and project.readEntry(*LATEST_MODEL)[1]:
            project.removeEntry(*LATEST_MODEL)
        return {}

    def _run(self, prepared: _Prepared, values: Values, feedback: Any) -> dict[str, Any]:
        log = Log(
            lambda line: feedback.pushInfo(with_labels(self.task, line)),
            lambda line: feedback.pushWarning(with_labels(self.task, line)),
        )
        job = replace(prepared.job, log=log)
        opened = Outputs.open(values, prepared.inputs, prepared.group, feedback)
        with watching(FeedbackProgress(feedback)), own_threads(), opened as outputs:
            with stage(0, _WRITING_STARTS):
                outcome = self._outcome(job, values)
            if outcome.fit:
                outputs.group = prepared.group.about(outcome.fit.subject)
            with stage(_WRITING_STARTS, 1, "Writing the outputs"):
                outputs.write(outcome.products)
            for line in outcome.summary().splitlines():
                feedback.pushInfo(line)
            numbers = outcome.numbers()
        return {**outputs.results, **numbers}

    def _outcome(self, job: Job, values: Values) -> Outcome:
        return self.task.run(job)


def _as_plain_text(message: str) -> str:
    """The dialog's message box renders whatever looks like HTML, as a layer's name may."""
    looks_rich = re.search(r"<[a-zA-Z!/]|&lt;", message)
    return f"<p>{escape(message, quote=False)}</p>" if looks_rich else message
