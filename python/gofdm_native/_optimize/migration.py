"""Goes on from a checkpoint of any format. No other module knows of the earlier ones.

Format 1 holds one run as a flat table. Format 3 may hold several runs for each seed, which were under tighter limits
than the request's, or the run of one pulse without its codes. Each seed then goes on from its best design so far.
Before format 5, a run was on its samples alone, with fewer Doppler bins and no implied links. It stays on those grids.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.plan import Objective, mask_values
from .._files.checkpoints import Saved
from .._scenario.scenario import ZoneLinks, is_derived
from .._signal.codes import pulse_symbols
from . import states
from .discrete.pipeline import Discrete, Sequences
from .first_order import FirstOrder
from .method import Method
from .problem import Problem
from .request import Request
from .schedule import WARM_START
from .staged import Staged, StagedState

_STAGED_WITHIN = {"EasedState": "staged", "PulseState": "pulse"}  # the records of format 3, and their fields


def on_earlier_grids(request: Request, doppler_bins: int) -> Request:
    s = request.scenario
    earlier = {"doppler_bins": doppler_bins, "oversampling": 1}
    changes: dict[str, Any] = {name: value for name, value in earlier.items() if is_derived(s, name)}
    s = replace(s, in_step=s.in_step or isinstance(s.links, ZoneLinks), **changes)
    return replace(request, scenario=s, mask_db=tuple(mask_values(Objective(sidelobe_mask_db=request.mask), s)))


def earlier_identity(request: Request, doppler_bins: int) -> dict[str, Any]:
    """What the same call recorded before format 5, in a checkpoint or in the key of a sweep's design."""
    identity = on_earlier_grids(request, doppler_bins).identity()
    return {name: value for name, value in identity.items() if name not in ("in_step", "carrier_frequency")}


def as_it_began(request: Request, saved: Saved) -> Request:
    """The request, split into the runs that the checkpoint has."""
    if "earlier_bins" in saved.layout:
        request = on_earlier_grids(request, saved.layout["earlier_bins"])
    each = pulse_symbols(request.scenario) if saved.state.get("record") == "PulseState" else 0
    return replace(
        request, restarts=saved.layout.get("restarts", 1), pulse_symbols=saved.layout.get("pulse_symbols", each)
    )


def _of_format_1(problem: Problem, method: Any, saved: dict[str, Any]) -> Any:
    def batch(name: str) -> Any:
        return problem.arrays.from_host(saved[name][None])

    if isinstance(method, FirstOrder):
        kept = {name: batch(name) for name in ("x", "mean", "square", "best")}
        return method.start()._replace(steps=saved["step"], best_merit=method.merit(kept["best"]), **kept)
    if not isinstance(method, Discrete):
        return method.begin(batch("x"), batch("best"), saved["stage"])
    state = method.begin(Sequences(saved["best_indices"][None], saved["best_fdss"][None]))
    if saved["done"]:
        return state
    if saved["part"] == "relaxation":
        return state._replace(own=method.relaxation.start(batch("x"), saved["stage"]))
    return method.after_relaxation(state, Sequences(saved["indices"][None], saved["fdss"][None]))


def _from_the_best(problem: Problem, method: Any, old: StagedState, stage: int) -> tuple[Any, NDArray[np.int64]]:
    """The state in which each seed goes on from the best point of its runs, and the numbers of those runs."""
    arrays, each = problem.arrays, len(old.best_merit) // problem.count
    points = np.stack([arrays.to_host(old.best), arrays.to_host(old.descent.x)], axis=1).reshape(
        2 * len(old.best_merit), -1
    )
    every, x = (
        Problem([run for run in problem.runs for _ in range(2 * each)], arrays, problem.threads),
        arrays.from_host(points),
    )
    merit = Staged(every).begin(x, x, stage).best_merit.reshape(problem.count, -1)
    chosen = merit.argmin(axis=1) + 2 * each * np.arange(problem.count)
    x = arrays.from_host(points[chosen])
    return method.begin(x, x, stage), chosen // 2


def resumed(problem: Problem, saved: Saved, method: Method[Any]) -> tuple[Any, NDArray[Any]]:
    """The method's state, and the history of its runs."""
    if saved.version == 1:
        state, history = _of_format_1(problem, method, saved.state | saved.arrays), saved.history[:, None]
        return state._replace(status=state.status._replace(done=saved.state["done"])), history
    within, fields = _STAGED_WITHIN.get(saved.state["record"]), saved.state["fields"]
    old = states.restore(fields[within] if within else saved.state, problem.arrays, saved.arrays)
    if not within and saved.history.shape[1] == problem.count:
        return old, saved.history
    state, runs = _from_the_best(problem, method, old, old.stage + WARM_START * bool(fields.get("turn")))
    return state._replace(status=state.status._replace(done=fields["status"]["fields"]["done"])), saved.history[:, runs]
