"""An optimiser's state on disk: format version 3, which docs/files.md describes. It also reads the earlier ones."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.design import HISTORY
from .archive import RefusedError, open_archive, require_version, to_json, write_archive

CHECKPOINT_VERSION = 3


def fingerprint(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as plain JSON values, with a digest in place of each array."""

    def digest(array: NDArray[Any]) -> str:
        values = np.ascontiguousarray(array, dtype="<c16") + 0.0  # which makes −0 and 0 one value
        return f"array {array.shape} {hashlib.sha256(values.tobytes()).hexdigest()[:16]}"

    return dict(json.loads(to_json({k: digest(v) if isinstance(v, np.ndarray) else v for k, v in settings.items()})))


class CheckpointFile:
    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        self.path, self._settings = path, fingerprint(settings)

    def write(self, state: Any, arrays: dict[str, NDArray[Any]], history: NDArray[Any]) -> None:
        header = {
            "checkpoint_version": np.array(CHECKPOINT_VERSION),
            "settings": np.array(json.dumps(self._settings)),
            "state": np.array(json.dumps(state)),
            "history": history,
        }
        write_archive(self.path, header | {f"state_{name}": value for name, value in arrays.items()})

    def read(self) -> tuple[int, Any, dict[str, NDArray[Any]], NDArray[Any]] | None:
        """The version and what `write` was given; None if there is no file yet.

        Refuses, and leaves alone, any file that is not this run's checkpoint.
        """
        if not self.path.exists():
            return None
        with open_archive(self.path, "a gofdm checkpoint") as archive:
            if "checkpoint_version" not in archive:
                raise RefusedError(f"{self.path} exists and is not a checkpoint; name another file")
            version = require_version(self.path, archive["checkpoint_version"], CHECKPOINT_VERSION)
            settings = json.loads(str(archive["settings"]))
            for name in settings | self._settings:
                if self._settings.get(name) != (value := settings.get(name)):
                    raise RefusedError(
                        f"the checkpoint {self.path} was made with {name}={value!r}, not {self._settings.get(name)!r}; "
                        "use the same settings to resume, or name another file"
                    )
            arrays = {name.removeprefix("state_"): archive[name] for name in archive if name.startswith("state_")}
            return version, json.loads(str(archive["state"])), arrays, archive["history"].astype(HISTORY)
