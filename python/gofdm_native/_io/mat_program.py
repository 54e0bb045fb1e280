"""Prints the arrays of a .mat file as an .npz archive: `python mat_program.py FILE AVAILABLE_BYTES`.

It runs as a process of its own because both parsers are native code that a damaged file can crash. It imports nothing
from the package, so that it starts quickly. Arrays keep MATLAB's axis order, and a struct's fields are `name.field`.
A cell's arrays are `name{1}` and so on, or if they have one shape a single array with the cells along its last axis.
"""

import io
import math
import struct
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_BEST_COMPRESSION = 1100  # deflate cannot do better than 1032 to 1
_COMPRESSED, _OPAQUE = 15, 17  # the type of an element, and the class of a string, table or other object
_DEEPEST_CELL = 8


def _require_size(name: str, shape: tuple[int, ...], path: Path, available: float, sparse: bool = False) -> None:
    count = math.prod(shape)
    if (count > _BEST_COMPRESSION * path.stat().st_size and not sparse) or 48 * count > available:
        sys.exit(
            f"its variable {name} declares the size {'×'.join(map(str, shape))}, more than the file or memory holds"
        )


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "toarray"):
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction", "MatlabObject"):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _cells(f"{name}.{field}", list(value[field].ravel("F")))
    elif value.dtype.hasobject:
        yield from _cells(name, list(value.ravel("F")))
    elif value.dtype.kind in "iufcU":
        yield name, value


def _cells(name: str, cells: list[Any]) -> Iterator[tuple[str, Any]]:
    if len(cells) == 1:
        yield from _flatten(name, cells[0])
        return
    found = [pair for number, cell in enumerate(cells, 1) for pair in _flatten(f"{name}{{{number}}}", cell)]
    arrays = [array for _, array in found]
    if (
        len(found) == len(cells)
        and len({a.shape for a in arrays}) == 1
        and all(a.ndim == 2 and a.size > 1 and a.dtype.kind != "U" for a in arrays)
    ):
        yield name, np.stack([a.T if len(a) == 1 else a for a in arrays], axis=-1)
    else:
        yield from found


def _without_objects(data: bytes) -> bytes:
    """SciPy cannot list a file that has a string, a table or a datetime among its variables, so those are cut out."""
    if data[126:128] not in (b"IM", b"MI") or 0 in data[:4]:  # version 4 has none
        return data
    order, kept, at = "<" if data[126:128] == b"IM" else ">", [data[:128]], 128
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        element, at = data[at : at + 8 + size], at + 8 + size
        start = zlib.decompressobj().decompress(element[8:4096], 24) if kind == _COMPRESSED else element[:24]
        if len(start) < 24 or struct.unpack_from(f"{order}I", start, 16)[0] & 0xFF != _OPAQUE:
            kept.append(element)
    return b"".join([*kept, data[at:]])


def _classic(path: Path, available: float) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat, whosmat

    with io.BytesIO(_without_objects(path.read_bytes())) as file:
        variables = whosmat(file)
        for name, shape, kind in variables:
            _require_size(name, shape, path, available, kind == "sparse")
        logical = {name for name, _, kind in variables if kind == "logical"}
        for name, value in loadmat(file).items():
            if not name.startswith("__") and name not in logical:
                yield from _flatten(name, value)


def _hdf5_value(item: Any, name: str, path: Path, available: float, depth: int = 0) -> Any:
    """A dataset or a sparse matrix as an array; None for anything else."""
    import h5py

    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind in ("logical", "string") or item.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in item.attrs:
        return None
    if "MATLAB_sparse" in item.attrs and "data" in item:
        from scipy.sparse import csc_array

        data, rows, starts = (_hdf5_value(item[part], name, path, available).ravel() for part in ("data", "ir", "jc"))
        shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
        _require_size(name, shape, path, available, sparse=True)
        return csc_array((data, rows.astype(int), starts.astype(int)), shape)
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or item.shape is None:
        return None
    _require_size(name, item.shape[::-1], path, available)
    values = np.asarray(item[()]).T  # HDF5 lists MATLAB's axes in reverse
    # A struct array's field is a dataset of references too, but has no class.
    if (kind == "cell" or h5py.check_ref_dtype(item.dtype)) and depth < _DEEPEST_CELL:
        for at, reference in np.ndenumerate(values):
            values[at] = _hdf5_value(item.file[reference], name, path, available, depth + 1)
    elif kind == "char":
        return np.array([values.astype("<u2").tobytes().decode("utf-16-le")])
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def _hdf5(path: Path, available: float) -> Iterator[tuple[str, Any]]:
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # which follows no link to another file
        for name in names:
            if not name.startswith("#") and "MATLAB_sparse" not in file[name].parent.attrs:
                yield from _flatten(name.replace("/", "."), _hdf5_value(file[name], name, path, available))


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
