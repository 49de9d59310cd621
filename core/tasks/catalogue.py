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
    spacetime,
)

_MODULES = (
    disaggregate,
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
