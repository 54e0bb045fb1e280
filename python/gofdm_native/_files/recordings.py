"""SigMF recordings, through the `sigmf` package."""

import hashlib
import io
import json
import tarfile
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._model.design import Design
from .archive import RefusedError, reading, require_version
from .atomic import replacing
from .iq import make_burst

EXTENSIONS = (".sigmf", ".sigmf-meta", ".sigmf-data")
RECORDING_VERSION = 1


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def save_sigmf(design: Design, path: Path, carrier_frequency: float | None = None, **options: Any) -> dict[str, Any]:
    import sigmf

    burst = make_burst(design, **options)
    written = burst.samples.astype("<c8")
    report, data, length = burst.report(written), written.tobytes(), written.shape[1]
    recording = sigmf.SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": report["sample_rate"],
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:recorder": f"gofdm-native {_core.version}",
            "core:description": f"{design.waveform.name} sensing sequences, peak at -{burst.backoff_db:g} dBFS",
            "core:extensions": [{"name": "gofdm", "version": "1.0.0", "optional": True}],
            "gofdm:format_version": RECORDING_VERSION,
            "gofdm:scenario": {name: value for name, value in asdict(burst.scenario).items() if value is not None},
        }
    )
    tuned = (
        {}
        if carrier_frequency is None
        else {"core:frequency": _checks.positive("carrier_frequency", carrier_frequency)}
    )
    recording.add_capture(0, tuned)
    for position, group in enumerate(burst.groups):
        recording.add_annotation(position * length, length, {"core:label": f"group {group}"})
    recording.validate()
    parts = {".sigmf-data": data, ".sigmf-meta": recording.dumps().encode()}
    if path.suffix.lower() == ".sigmf":
        with replacing(path) as file, tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as archive:
            for suffix, content in parts.items():
                member = tarfile.TarInfo(f"{path.stem}/{path.stem}{suffix}")
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
    else:  # neither file takes its place until both are written
        with (
            replacing(_sibling(path, ".sigmf-meta")) as meta_file,
            replacing(_sibling(path, ".sigmf-data")) as data_file,
        ):
            meta_file.write(parts[".sigmf-meta"])
            meta_file.flush()
            data_file.write(data)
    return report


def _parts(path: Path) -> tuple[bytes, bytes]:
    """The metadata and the samples. Nothing is extracted, and no other file that the metadata names is opened."""
    if path.suffix.lower() != ".sigmf":
        files = _sibling(path, ".sigmf-meta"), _sibling(path, ".sigmf-data")
        for file in files:
            if not file.is_file():
                raise RefusedError(f"cannot read {path}: its other half, {file.name}, is missing")
        _core.require_memory(16.0 * files[1].stat().st_size, "its samples")
        return files[0].read_bytes(), files[1].read_bytes()
    with tarfile.open(path, "r:") as archive:

        def member(suffix: str) -> bytes:
            found = [entry for entry in archive if entry.isfile() and entry.name.lower().endswith(suffix)]
            if len(found) != 1 or found[0].size > path.stat().st_size or not (file := archive.extractfile(found[0])):
                raise ValueError(f"it needs one whole {suffix} file")
            _core.require_memory(16.0 * found[0].size, "its samples")
            return file.read()

        return member(".sigmf-meta"), member(".sigmf-data")


def read_sigmf(path: Path) -> tuple[NDArray[np.complex128], float | None, dict[str, Any]]:
    """The samples, their rate, and what the metadata tells of the scenario."""
    import sigmf

    with reading(path, "a SigMF recording"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the package warns of faults that are refused below
        text, data = _parts(path)
        metadata = json.loads(text)
        fields = metadata["global"]
        require_version(path, fields.get("gofdm:format_version", 1), RECORDING_VERSION)
        if not fields["core:datatype"].startswith("c") or fields.get("core:num_channels", 1) != 1:
            raise RefusedError(f"{path} is not one channel of complex samples, but {fields['core:datatype']}")
        if fields.get("core:sha512", digest := hashlib.sha512(data).hexdigest()).lower() != digest:
            raise RefusedError(f"the samples of {path} do not match its checksum: they are truncated or changed")
        recording = sigmf.SigMFFile(metadata=metadata)
        recording.set_data_file(data_buffer=io.BytesIO(data), skip_checksum=True)
        samples = np.asarray(recording.read_samples(), np.complex128)
        known = dict(fields.get("gofdm:scenario", {}))
        lengths = [note.get("core:sample_count") for note in metadata.get("annotations", [])]
        if lengths and len(set(lengths)) == 1 and lengths[0] and lengths[0] * len(lengths) == samples.size:
            known.setdefault("groups", len(lengths))
        rate = fields.get("core:sample_rate")
        return samples, rate and _checks.positive("core:sample_rate", rate), known
