"""What all the algorithms share: naming, checking, errors and progress."""

from __future__ import annotations

import re
import traceback
from html import escape
from typing import Any, ClassVar

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException, QgsProcessingOutputNumber
from qgis.PyQt.QtGui import QIcon

from ..core.errors import OUT_OF_MEMORY, CancelledError, InputError
from ..core.progress import watching
from ..core.tasks.parameters import Task
from ..core.threads import own_threads
from . import icon_path
from .bridge.feedback import FeedbackProgress
from .bridge.groups import GroupName
from .bridge.outputs import Outputs
from .bridge.values import Values
from .help import help_url
from .parameters import definition_of, translate


class Algorithm(QgsProcessingAlgorithm):
    TASK: ClassVar[Task]
    ICON: ClassVar[str]

    def parameters(self) -> list[Any]:
        return [definition_of(parameter) for parameter in self.TASK.parameters]

    def check(self, values: Values) -> None:
        """Cheap checks, which the dialog runs before it starts."""

    def prepare_inputs(self, values: Values) -> None:
        """Take from the layers, in the main thread, what `execute` will need.

        What is kept on `self` is dropped after the run.
        """

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        """Do the work, and return the numbers."""
        raise NotImplementedError

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.TASK.id

    def displayName(self) -> str:
        return translate(self.TASK.title)

    def shortDescription(self) -> str:
        return translate(self.TASK.help[0])

    def shortHelpString(self) -> str:
        return "\n".join(map(translate, self.TASK.help))

    def helpUrl(self) -> str:
        return help_url("parameters", f"{self.TASK.title}: ssd:{self.TASK.id}")

    def tags(self) -> list[str]:
        return ["disaggregation", "downscaling", "risk", "disease", "bayesian", "counts"]

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path(self.ICON)

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in self.parameters():
            self.addParameter(parameter)
        for name, label in self.TASK.numbers.items():
            self.addOutput(QgsProcessingOutputNumber(name, translate(label)))

    def preprocessParameters(self, parameters: Any) -> dict[str, Any]:
        """Only dialogs call this. They leave out a skipped output, which a script would get."""
        return {**{output.name: None for output in self.TASK.outputs}, **parameters}

    def checkParameterValues(self, parameters: Any, context: Any) -> tuple[bool, str]:
        values = Values(self, parameters, context)
        with values.borrowing_rasters():
            try:
                values.check_layers()
                valid, message = super().checkParameterValues(parameters, context)
                if not valid:
                    return valid, message
                self.check(values)
            except InputError as error:
                return False, _as_plain_text(str(error))
        return True, ""

    def validateInputCrs(self, parameters: Any, context: Any) -> bool:
        with Values(self, parameters, context).borrowing_rasters():
            return bool(super().validateInputCrs(parameters, context))

    def prepareAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> bool:
        values = Values(self, parameters, context)
        # QGIS prints a traceback for what is raised here, so a refusal waits for the run.
        self._refusal = ""
        with values.borrowing_rasters():
            try:
                values.check_layers()
                self._inputs, self._group = values.input_claims(), GroupName.of(values)
                self.prepare_inputs(values)
            except InputError as error:
                self._refusal = str(error)
        return True

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        values, refusal = Values(self, parameters, context), self._refusal
        try:
            if not refusal:
                opened = Outputs.open(values, self._inputs, self._group, feedback)
                with watching(FeedbackProgress(feedback)), own_threads(), opened as outputs:
                    numbers = self.execute(values, outputs, feedback)
                return {**outputs.results, **numbers}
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
            self.__dict__.clear()
        raise QgsProcessingException(refusal)


def _as_plain_text(message: str) -> str:
    """The dialog's message box renders whatever looks like HTML, as a layer's name may."""
    looks_rich = re.search(r"<[a-zA-Z!/]|&lt;", message)
    return f"<p>{escape(message, quote=False)}</p>" if looks_rich else message
