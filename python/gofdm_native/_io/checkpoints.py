"""An optimiser's state on disk: format version 6, which docs/files.md describes.

A state is a tree of named tuples, tuples and dictionaries, whose leaves are numbers, text, None and arrays. An array is
on the optimiser's device if its field has the type `Array`, and otherwise on the host. The names of the classes in
`_RECORDS` and of their fields are part of the format.
"""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend.arrays import Array, Arrays
from .._limits.levels import BoundMultipliers, LevelMultipliers
from .._limits.notches import NotchMultipliers
from .._limits.papr import PaprMultipliers
from .._limits.term import PenaltyMultipliers
from .._optimize.awsgnet import FirstOrderState
from .._optimize.descent import Curvature, DescentState, LbfgsState
from .._optimize.discrete.annealing import AnnealingState
from .._optimize.discrete.exact_search import SearchState
from .._optimize.discrete.pipeline import DiscreteState, Sequences
from .._optimize.discrete.relaxation import RelaxationState
from .._optimize.discrete.selection import SelectionState
from .._optimize.loss import Multipliers
from .._optimize.method import BestSoFar, Method, Status
from .._optimize.problem import Problem
from .._optimize.request import Request
from .._optimize.staged import StagedState
from .._score.metrics import HISTORY
from . import migrations
from .archive import RefusedError, fingerprint, open_archive, require_version, write_archive
from .atomic import as_path, require_writable

CHECKPOINT_VERSION = 6
_RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        *(Status, BestSoFar, Multipliers, LevelMultipliers, BoundMultipliers, PaprMultipliers, PenaltyMultipliers),
        NotchMultipliers,
        *(StagedState, DescentState, LbfgsState, Curvature, FirstOrderState),
        *(DiscreteState, Sequences, RelaxationState, AnnealingState, SelectionState, SearchState),
    )
}


def _flattened(state: Any, arrays: Arrays, found: dict[str, NDArray[Any]]) -> Any:
    """The state as JSON values. Each array goes into `found`, and is replaced by its name there."""
    if isinstance(state, dict):
        return {"fields": {name: _flattened(value, arrays, found) for name, value in state.items()}}
    if hasattr(state, "_fields"):
        return {"record": type(state).__name__} | _flattened(state._asdict(), arrays, found)
    if isinstance(state, tuple):
        return [_flattened(value, arrays, found) for value in state]
    if isinstance(state, np.generic):
        return state.item()
    if not hasattr(state, "dtype"):
        return state
    found[name := str(len(found))] = state if isinstance(state, np.ndarray) else arrays.to_host(state)
    return {"array": name}


def _restored(plain: Any, arrays: Arrays, found: dict[str, NDArray[Any]], on_device: bool = False) -> Any:
    if isinstance(plain, list):
        return tuple(_restored(value, arrays, found) for value in plain)
    if not isinstance(plain, dict):
        return plain
    if "array" in plain:
        return arrays.xp.asarray(found[plain["array"]]) if on_device else found[plain["array"]]
    record = _RECORDS[plain["record"]] if "record" in plain else dict
    types = getattr(record, "__annotations__", {})
    return record(**{k: _restored(value, arrays, found, types.get(k) is Array) for k, value in plain["fields"].items()})


def _first_difference(name: str, then: Any, now: Any) -> str:
    """Names one differing entry of a list or a table, since a network has thousands of links."""
    if isinstance(then, dict) and isinstance(now, dict):
        key = next(key for key in [*then, *now, None] if then.get(key) != now.get(key) or key is None)
        if key is not None:
            return _first_difference(f"{name}.{key}", then.get(key), now.get(key))
    if isinstance(then, list) and isinstance(now, list):
        if len(then) != len(now):
            return f"{len(then)} entries in {name}, not {len(now)}"
        index = next(index for index in range(len(then)) if then[index] != now[index])
        return _first_difference(f"{name}[{index}]", then[index], now[index])
    return f"{name}={_checks.brief(then)}, not {_checks.brief(now)}"


class CheckpointFile:
    """The checkpoint of one request. A file that is not this request's checkpoint is refused, and left alone."""

    def __init__(self, path: object, request: Request) -> None:
        self.path, self._request, self._settings = as_path("checkpoint", path), request, fingerprint(request.identity())
        self._layout: dict[str, int] = {}
        self._saved: migrations.Checkpoint | None = None
        require_writable(self.path)

    def read(self) -> Request | None:
        """Reads the file, and returns the request as the saved run split it into runs; None if there is no file."""
        if not self.path.exists():
            return None
        with open_archive(self.path, "a gofdm checkpoint") as archive:
            if "checkpoint_version" not in archive:
                raise RefusedError(f"{self.path} exists and is not a checkpoint; name another file")
            saved = migrations.Checkpoint(
                require_version(self.path, archive["checkpoint_version"], CHECKPOINT_VERSION),
                json.loads(str(archive["settings"])),
                json.loads(str(archive["layout"])) if "layout" in archive else {},
                json.loads(str(archive["state"])),
                {name.removeprefix("state_"): archive[name] for name in archive if name.startswith("state_")},
                archive["history"].astype(HISTORY),
            )
            saved = migrations.upgraded_checkpoint(saved, self._request)
            # The stations are compared first, since the links follow from them.
            for name in sorted(saved.settings | self._settings, key=lambda name: name != "network"):
                if (then := saved.settings.get(name)) != (now := self._settings.get(name)):
                    raise RefusedError(
                        f"the checkpoint {self.path} was made with {_first_difference(name, then, now)}; "
                        "use the same settings to resume, or name another file"
                    )
        self._saved, self._layout = saved, saved.layout
        return migrations.request_as_begun(self._request, saved.layout)

    def set_layout(self, request: Request) -> None:
        """Records how the request is split into runs."""
        self._layout |= {"restarts": request.restarts, "pulse_symbols": request.pulse_symbols}

    def resume(self, problem: Problem, method: Method[Any]) -> tuple[Any, NDArray[Any]] | None:
        """The state and the history that `read` found, if it found a file."""
        if (saved := self._saved) is None:
            return None
        return migrations.resumed(saved, problem, method, lambda plain: _restored(plain, problem.arrays, saved.arrays))

    def write(self, state: Any, arrays: Arrays, history: NDArray[Any]) -> None:
        found: dict[str, NDArray[Any]] = {}
        texts = {"settings": self._settings, "layout": self._layout, "state": _flattened(state, arrays, found)}
        header = {name: np.array(json.dumps(value)) for name, value in texts.items()}
        header |= {"checkpoint_version": np.array(CHECKPOINT_VERSION), "history": history}
        write_archive(self.path, header | {f"state_{name}": value for name, value in found.items()})
