"""A scenario's `subcarrier_indices`: one list of bins, a list for each symbol, or such lists for each group."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from .. import _checks

_AXES = {1: "every symbol needs the same number of subcarriers", 2: "every group needs the same number of symbols"}


def shape_of(indices: tuple[Any, ...]) -> tuple[int, ...]:
    return (len(indices), *shape_of(indices[0])) if indices and isinstance(indices[0], tuple) else (len(indices),)


def checked_indices(
    values: Any, name: str = "subcarrier_indices", seen: dict[Any, Any] | None = None
) -> tuple[Any, ...]:
    """As nested tuples. Equal rows are one object, since a network on a full carrier has millions of indices."""
    seen = {} if seen is None else seen
    if isinstance(values, str | bytes) or not isinstance(values, Iterable) or getattr(values, "ndim", 2) < 2:
        key = (values.dtype, values.tobytes()) if isinstance(values, np.ndarray) and values.dtype.kind in "iu" else None
        if key not in seen or key is None:
            seen[key] = _checks.integers(name, values)
        return seen[key]  # type: ignore[no-any-return]
    if isinstance(values, tuple) and seen.get(id(values), (None,))[0] is values:
        return seen[id(values)][1]  # type: ignore[no-any-return]
    listed = list(values)
    if not listed or not isinstance(listed[0], Iterable) or isinstance(listed[0], str):
        row = _checks.integers(name, listed)
        seen[id(values)] = values, (row := seen.setdefault(row, row))
        return cast(tuple[Any, ...], row)
    rows = tuple(checked_indices(row, f"{name}[{k}]", seen) for k, row in enumerate(listed))
    first = shape_of(rows[0])
    if len(first) > len(_AXES):
        raise ValueError(f"{name} has more than the three axes of group, symbol and subcarrier")
    for k, row in enumerate(rows):
        if (shape := shape_of(row)) != first:
            sizes = ["×".join(map(str, each)) for each in (shape, first)]
            cure = _AXES[1 if shape[-1] != first[-1] else len(first)]
            raise ValueError(f"{name}[{k}] has {sizes[0]} entries but {name}[0] has {sizes[1]}; {cure}")
    return rows
