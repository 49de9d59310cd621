"""All the tasks, in the order of the manual."""

from . import (
    aggregate,
    backtest,
    crossvalidate,
    disaggregate,
    hotspots,
    jointable,
    predict,
    simulate,
    smallareas,
    spacetime,
)

_MODULES = (
    disaggregate,
    smallareas,
    spacetime,
    jointable,
    predict,
    aggregate,
    hotspots,
    crossvalidate,
    backtest,
    simulate,
)
TASKS = {module.TASK.id: module.TASK for module in _MODULES}
