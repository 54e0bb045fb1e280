"""An optimiser's state on disk: format version 1."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.design import HISTORY
from .archive import RefusedError, open_archive, require_version, to_json, write_archive

CHECKPOINT_VERSION = 1


def fingerprint(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings as plain JSON values, with a digest in place of each array."""

    def digest(array: NDArray[Any]) -> str:
        values = np.ascontiguousarray(array, dtype="<c16") + 0.0  # which makes −0 and 0 one value
        return f"array {array.shape} {hashlib.sha256(values.tobytes()).hexdigest()[:16]}"

    return dict(json.loads(to_json({k: digest(v) if isinstance(v, np.ndarray) else v for k, v in settings.items()})))


class CheckpointFile:
    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        self.path, self._settings = path, fingerprint(settings)

    def write(self, state: dict[str, Any], history: NDArray[Any]) -> None:
        arrays = {name: value for name, value in state.items() if isinstance(value, np.ndarray)}
        plain = {name: value for name, value in state.items() if name not in arrays}
        header = {
            "checkpoint_version": np.array(CHECKPOINT_VERSION),
            "settings": np.array(json.dumps(self._settings)),
            "state": np.array(json.dumps(plain)),
            "history": history,
        }
        write_archive(self.path, header | {f"state_{name}": value for name, value in arrays.items()})

    def read(self) -> tuple[dict[str, Any], NDArray[Any]] | None:
        """None if there is no file yet. Refuses, and leaves alone, any file that is not this run's checkpoint."""
        if not self.path.exists():
            return None
        with open_archive(self.path, "a gofdm checkpoint") as archive:
            if "checkpoint_version" not in archive:
                raise RefusedError(f"{self.path} exists and is not a checkpoint; name another file")
            require_version(self.path, archive["checkpoint_version"], CHECKPOINT_VERSION)
            for name, value in json.loads(str(archive["settings"])).items():
                if self._settings.get(name) != value:
                    raise RefusedError(
                        f"the checkpoint {self.path} was made with {name}={value!r}, not {self._settings.get(name)!r}; "
                        "use the same settings to resume, or name another file"
                    )
            arrays = {name.removeprefix("state_"): archive[name] for name in archive if name.startswith("state_")}
            return json.loads(str(archive["state"])) | arrays, archive["history"].astype(HISTORY)
