"""The record of a run's steps. A step only leaves its status here, and the figures are worked out when asked for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.kernel import Levels
from .._score.metrics import HISTORY
from .method import Status


class History:
    """`earlier` has a record for each step and design, whose step is 0 where the design took no part."""

    def __init__(self, earlier: NDArray[Any]) -> None:
        self._earlier, self.steps = earlier, list[Status]()

    def records(self, steps: int) -> NDArray[Any]:
        """Those of `earlier`, and then those of this many steps."""
        records = np.zeros((steps, self._earlier.shape[1]), HISTORY)
        if steps:
            levels = Levels(*np.moveaxis(np.array([status.reports for status in self.steps[:steps]]), -1, 0))
            records["step"] = [status.stepped for status in self.steps[:steps]]
            records["loss"], records["apsl_db"], records["cpsl_db"] = levels[:3]
            records["papr_db"] = levels.worst_papr_db
        records = np.concatenate([self._earlier, records])
        stepped = records["step"] > 0
        records["step"] = stepped * stepped.cumsum(axis=0)
        measured = stepped & has_levels(records["apsl_db"], records["cpsl_db"])
        latest = np.maximum.accumulate(measured * np.arange(len(records))[:, None], axis=0)
        for name in ("loss", "apsl_db", "cpsl_db"):
            records[name] = np.take_along_axis(records[name], latest, 0)
        return records


def has_levels(apsl_db: Any, cpsl_db: Any) -> Any:
    """A step on the PAPR alone measures none, and shows the loss and the levels of the step before."""
    return np.maximum(apsl_db, cpsl_db) != -np.inf
