"""An optimiser's state on disk: format version 7, which docs/files.md describes.

A state is a tree of named tuples, tuples and dictionaries, whose leaves are numbers, text, None and arrays. An array is
on the optimiser's device if its field has the type `Array`, and otherwise on the host. The names of the classes in
`_RECORDS` and of their fields are part of the format.
"""

import json
import zlib
from collections.abc import Mapping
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
from . import migrations
from .archive import (
    RefusedError,
    check_record,
    check_shape,
    fingerprint,
    open_archive,
    reading,
    require_version,
    stored_history,
    stored_json,
    write_archive,
)
from .atomic import as_path, require_writable

CHECKPOINT_VERSION = 7
_KIND = "a gofdm checkpoint"
_LAYOUT = {"restarts": int, "pulse_symbols": int, "earlier_bins?": int}
_ANY_RECORD = ("own",)  # fields of the type `Any`, which cannot be told from `Array`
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


def _check_tree(name: str, plain: Any, found: Mapping[str, NDArray[Any]]) -> None:
    """Checks that JSON values have the form that `_flattened` gives, before any migration relies on it."""
    if isinstance(plain, dict) and "array" in plain:
        check_record(name, plain, {"array": str})
        if plain["array"] not in found or found[plain["array"]].dtype.kind not in "biufc":
            raise ValueError(f"its {name} is the array state_{plain['array']}, which is missing or has no numbers")
    elif isinstance(plain, dict):
        check_record(name, plain, {"record?": str, "fields": dict})
        for key, value in plain["fields"].items():
            _check_tree(f"{name}.{key}", value, found)
    elif isinstance(plain, list):
        for index, value in enumerate(plain):
            _check_tree(f"{name}[{index}]", value, found)


def _restored(name: str, plain: Any, arrays: Arrays, found: dict[str, NDArray[Any]]) -> Any:
    """Undoes `_flattened`, and checks each record's fields against their annotations."""
    if isinstance(plain, list):
        return tuple(_restored(f"{name}[{index}]", value, arrays, found) for index, value in enumerate(plain))
    if not isinstance(plain, dict):
        return plain
    if "array" in plain:
        return found[plain["array"]]
    fields = {key: _restored(f"{name}.{key}", value, arrays, found) for key, value in plain["fields"].items()}
    if "record" not in plain:
        return fields
    record = _RECORDS[_checks.choice(f"record for its {name}:", plain["record"], _RECORDS)]
    _checks.known_keys(f"field of its {name}:", fields, record._fields)
    on_device = [key for key, kind in record.__annotations__.items() if kind is Array and key not in _ANY_RECORD]
    kinds = record.__annotations__ | dict.fromkeys(on_device, np.ndarray)
    check_record(name, fields, {key + "?" * (key in record._field_defaults): kind for key, kind in kinds.items()})
    return record(**fields | {key: arrays.xp.asarray(fields[key]) for key in on_device})


def _check_like(name: str, state: Any, start: Any) -> None:
    """Compares a state's shapes and records with those that a run starts with, wherever both have the same field."""
    if hasattr(state, "shape") and hasattr(start, "shape"):
        check_shape(name, state, *start.shape)
    elif isinstance(state, dict) and isinstance(start, dict):
        check_record(name, state, {key: type(value) for key, value in start.items()})
        for key in start:
            _check_like(f"{name}.{key}", state[key], start[key])
    elif isinstance(state, tuple) and type(state) is type(start):
        for key, own, first in zip(getattr(state, "_fields", range(len(state))), state, start, strict=False):
            _check_like(f"{name}.{key}", own, first)


def _check_usable(state: Any, method: Method[Any]) -> None:
    """For a checkpoint without checksums. Only the method knows the shapes of its later parts, so it tries a step."""
    _check_like("state", state, method.start())
    try:
        method.results(state)
        if not state.status.done:
            method.fraction(method.step(state, 1)[0])
    except (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError("the arrays and numbers of its state do not fit each other") from error


def _checksums(entries: Mapping[str, NDArray[Any]]) -> dict[str, str]:
    """Each entry's type, shape and CRC. The optimiser trusts its state, so a resumed one must be as it was saved."""
    return {
        name: f"{values.dtype.str} {values.shape} {zlib.crc32(values.tobytes()):08x}"
        for name, values in entries.items()
        if name not in ("checksums", "checkpoint_version")
    }


def _read_entries(entries: Mapping[str, NDArray[Any]], version: int) -> migrations.Checkpoint:
    if version >= 7 or "checksums" in entries:
        then, now = stored_json("checksums", entries["checksums"], dict[str, str]), _checksums(entries)
        for name in (name for name in then | now if then.get(name) != now.get(name)):
            raise ValueError(f"its entry {name} {'is not as it was saved' if name in now else 'is missing'}")
    history = stored_history(entries["history"], 1 if version == 1 else 2)
    saved = migrations.Checkpoint(
        version,
        stored_json("settings", entries["settings"], {"doppler_bins": int}),
        stored_json("layout", entries["layout"], _LAYOUT) if version >= 4 else {},
        stored_json("state", entries["state"], {"done": bool} if version == 1 else {"record": str, "fields": dict}),
        {name.removeprefix("state_"): values for name, values in entries.items() if name.startswith("state_")},
        history,
    )
    if version > 1:
        _check_tree("state", saved.state, saved.arrays)
    for name in _LAYOUT.keys() & saved.layout.keys():
        _checks.integer(f"its layout.{name}", saved.layout[name], 1 if name == "restarts" else 0)
    _checks.integer("the number of runs in its history", history.shape[-1] if version > 1 else 1, 1)
    return saved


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
        with open_archive(self.path, _KIND) as archive:
            if "checkpoint_version" not in archive:
                raise RefusedError(f"{self.path} exists and is not a checkpoint; name another file")
            version = require_version(self.path, archive["checkpoint_version"], CHECKPOINT_VERSION)
            saved = migrations.upgraded_checkpoint(_read_entries(dict(archive), version), self._request)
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

        def restore(plain: Any) -> Any:
            return _restored("state", plain, problem.arrays, saved.arrays)

        if (
            saved.version == CHECKPOINT_VERSION
        ):  # its checksums have passed, and a fault of the device is not the file's
            return migrations.resumed(saved, problem, method, restore)
        with reading(self.path, _KIND):
            state, history = migrations.resumed(saved, problem, method, restore)
            check_shape("history", history, None, problem.count)
            _check_usable(state, method)
            return state, history

    def write(self, state: Any, arrays: Arrays, history: NDArray[Any]) -> None:
        found: dict[str, NDArray[Any]] = {}
        texts = {"settings": self._settings, "layout": self._layout, "state": _flattened(state, arrays, found)}
        header = {name: np.array(json.dumps(value)) for name, value in texts.items()}
        header |= {"checkpoint_version": np.array(CHECKPOINT_VERSION), "history": history}
        entries = header | {f"state_{name}": value for name, value in found.items()}
        write_archive(self.path, entries | {"checksums": np.array(json.dumps(_checksums(entries)))})
