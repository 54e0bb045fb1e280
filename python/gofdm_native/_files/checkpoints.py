"""An optimiser's state on disk: format version 5, which docs/files.md describes. It also reads the earlier ones."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._score.metrics import HISTORY
from .archive import RefusedError, open_archive, require_version, to_json, write_archive

CHECKPOINT_VERSION = 5


class Saved(NamedTuple):
    """A checkpoint's contents."""

    version: int
    layout: dict[str, int]  # how the request was split into runs, and the Doppler bins if it began before version 5
    state: Any  # JSON values
    arrays: dict[str, NDArray[Any]]
    history: NDArray[Any]  # a record for each step and run, whose step is 0 where the run took no part


def fingerprint(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as plain JSON values, with a digest in place of each array."""

    def digest(array: NDArray[Any]) -> str:
        values = np.ascontiguousarray(array, dtype="<c16") + 0.0  # which makes −0 and 0 one value
        return f"array {array.shape} {hashlib.sha256(values.tobytes()).hexdigest()[:16]}"

    return dict(json.loads(to_json({k: digest(v) if isinstance(v, np.ndarray) else v for k, v in settings.items()})))


def _nearly(then: Any, now: Any) -> bool:
    """The links of latitudes and longitudes have become a little more exact since version 3."""
    if isinstance(then, dict) and isinstance(now, dict):
        return then.keys() == now.keys() and all(_nearly(then[key], now[key]) for key in then)
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(_nearly, then, now))
    return (
        math.isclose(then, now, rel_tol=2e-3, abs_tol=0.02 * (abs(then) > 1e-3))
        if isinstance(then, float) and isinstance(now, float)
        else bool(then == now)
    )


def _first_difference(name: str, then: Any, now: Any) -> str:
    """Goes into lists and tables, since a network has thousands of links."""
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
    """`earlier` gives the settings as they were before version 5, from the Doppler bins that they then had."""

    def __init__(self, path: Path, settings: Mapping[str, Any], earlier: Callable[[int], Mapping[str, Any]]) -> None:
        self.path, self._settings, self._earlier = path, fingerprint(settings), earlier

    def write(self, layout: dict[str, int], state: Any, arrays: dict[str, NDArray[Any]], history: NDArray[Any]) -> None:
        header = {
            "checkpoint_version": np.array(CHECKPOINT_VERSION),
            "settings": np.array(json.dumps(self._settings)),
            "layout": np.array(json.dumps(layout)),
            "state": np.array(json.dumps(state)),
            "history": history,
        }
        write_archive(self.path, header | {f"state_{name}": value for name, value in arrays.items()})

    def read(self) -> Saved | None:
        """None if there is no file yet.

        Refuses, and leaves alone, any file that is not this run's checkpoint.
        """
        if not self.path.exists():
            return None
        with open_archive(self.path, "a gofdm checkpoint") as archive:
            if "checkpoint_version" not in archive:
                raise RefusedError(f"{self.path} exists and is not a checkpoint; name another file")
            version = require_version(self.path, archive["checkpoint_version"], CHECKPOINT_VERSION)
            settings = json.loads(str(archive["settings"]))
            layout = json.loads(str(archive["layout"])) if version > 3 else {}
            wanted = self._settings
            if version < 5:
                layout["earlier_bins"] = settings["doppler_bins"]
                wanted = fingerprint(self._earlier(settings["doppler_bins"]))
            # The stations come first, since the links follow from them.
            for name in sorted(settings | wanted, key=lambda name: name != "network"):
                now, then = wanted.get(name), settings.get(name)
                if now != then and not (
                    version < 4 and name in ("links", "network") and "network" in settings and _nearly(then, now)
                ):
                    raise RefusedError(
                        f"the checkpoint {self.path} was made with {_first_difference(name, then, now)}; "
                        "use the same settings to resume, or name another file"
                    )
            arrays = {name.removeprefix("state_"): archive[name] for name in archive if name.startswith("state_")}
            return Saved(version, layout, json.loads(str(archive["state"])), arrays, archive["history"].astype(HISTORY))
