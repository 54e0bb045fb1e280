"""Turns a method's state into plain values and host arrays for a checkpoint, and back.

A state is a tree of `stored` records and tuples, whose leaves are numbers, text, None and arrays. An array is on the
optimiser's device if its field has the type `Array`, and otherwise on the host. The records' stored names and their
fields' names are part of the checkpoint's format.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._backend.arrays import Array, Arrays

RecordT = TypeVar("RecordT", bound=type)
_RECORDS: dict[str, Any] = {}
_NAMES: dict[type, str] = {}


def stored(name: str) -> Callable[[RecordT], RecordT]:
    """Lets a named tuple be part of a state. Checkpoints know it by `name`, whatever its class is called."""

    def register(record: RecordT) -> RecordT:
        _RECORDS[name], _NAMES[record] = record, name
        return record

    return register


def flatten(state: Any, arrays: Arrays, found: dict[str, NDArray[Any]]) -> Any:
    """The state as JSON values. Its arrays go into `found`, and leave their names in their places."""
    if hasattr(state, "_fields"):
        fields = {name: flatten(value, arrays, found) for name, value in state._asdict().items()}
        return {"record": _NAMES[type(state)], "fields": fields}
    if isinstance(state, tuple):
        return [flatten(value, arrays, found) for value in state]
    if isinstance(state, np.generic):
        return state.item()
    if not hasattr(state, "dtype"):
        return state
    found[name := str(len(found))] = state if isinstance(state, np.ndarray) else arrays.to_host(state)
    return {"array": name}


def restore(plain: Any, arrays: Arrays, found: dict[str, NDArray[Any]], on_device: bool = False) -> Any:
    if isinstance(plain, list):
        return tuple(restore(value, arrays, found) for value in plain)
    if not isinstance(plain, dict):
        return plain
    if "array" in plain:
        return arrays.xp.asarray(found[plain["array"]]) if on_device else found[plain["array"]]
    record = _RECORDS[plain["record"]]
    types = record.__annotations__
    return record(
        **{name: restore(value, arrays, found, types[name] is Array) for name, value in plain["fields"].items()}
    )
