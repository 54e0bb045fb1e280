"""Prints the arrays of a .mat file as an .npz archive: `python mat_reader.py FILE AVAILABLE_BYTES`.

It runs as a process of its own because both parsers are native code that a damaged file can crash. It imports nothing
from the package, so that it starts quickly. Arrays keep MATLAB's axis order, and a struct's fields are `name.field`.
"""

import io
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_BEST_COMPRESSION = 1100  # deflate cannot do better than 1032 to 1


def _require_size(name: str, shape: tuple[int, ...], path: Path, available: float) -> None:
    count = math.prod(shape)
    if count > _BEST_COMPRESSION * path.stat().st_size or 48 * count > available:
        sys.exit(
            f"its variable {name} declares the size {'×'.join(map(str, shape))}, more than the file or memory holds"
        )


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "toarray"):
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "iufcU":
        yield name, value


def _classic(path: Path, available: float) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        variables = whosmat(file)
        for name, shape, _ in variables:
            _require_size(name, shape, path, available)
        logical = {name for name, _, kind in variables if kind == "logical"}
        for name, value in loadmat(file).items():
            if not name.startswith("__") and name not in logical:
                yield from _flatten(name, value)


def _hdf5(path: Path, available: float) -> Iterator[tuple[str, Any]]:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # which follows no link to another file
        for name in names:
            item = file[name]
            if name.startswith("#") or not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                continue
            kind = item.attrs.get("MATLAB_class", b"")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if item.shape is None or item.attrs.get("MATLAB_empty") or kind in ("logical", "cell", "string"):
                continue
            _require_size(name, item.shape[::-1], path, available)
            values = np.asarray(item[()]).T  # HDF5 lists MATLAB's axes in reverse
            if kind == "char":
                values = np.array([values.astype("<u2").tobytes().decode("utf-16-le")])
            elif values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            yield from _flatten(name.replace("/", "."), values)


def main(path: Path, available: float) -> None:
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"# Created by Octave"):
        sys.exit("it is in Octave's text format; save it with -v7")
    is_hdf5 = start.startswith((b"MATLAB 7.3", b"\x89HDF")) or start[512:516] == b"\x89HDF"
    try:
        # The prefix keeps a variable named "file" from being taken for savez's own argument.
        arrays = {f"_{name}": values for name, values in (_hdf5 if is_hdf5 else _classic)(path, available)}
    except Exception as error:  # parsers raise a dozen unrelated types
        sys.exit(f"it is truncated, damaged or not a MAT-file ({error or type(error).__name__})")
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    sys.stdout.buffer.write(archive.getbuffer())


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
