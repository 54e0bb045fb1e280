"""Writes SigMF recordings, through the `sigmf` package."""

import hashlib
import io
import json
import re
import tarfile
from pathlib import Path
from typing import Any

from .. import _core
from .._design.design import Design
from .._scenario.geometry import group_names
from .._scenario.scenario import field_values
from .archive import to_json
from .atomic import replacing, require_own
from .iq import make_burst

EXTENSIONS = (".sigmf", ".sigmf-meta", ".sigmf-data")
RECORDING_VERSION = 5


def sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _require_own_pair(path: Path) -> None:
    """The user names one file of a pair. The other is replaced only if the metadata is ours."""
    meta, data = (sibling(path, suffix) for suffix in (".sigmf-meta", ".sigmf-data"))
    if (other := data if path == meta else meta).exists():
        if not meta.exists():
            raise ValueError(f"{other} exists without its metadata, so gofdm did not write it; choose another name")
        require_own(meta, rb'.*"core:recorder": "gofdm-native', f"{other} would be lost, so choose another name")


def save_sigmf(design: Design, path: Path, **options: Any) -> dict[str, Any]:
    import sigmf

    burst = make_burst(design, **options)
    written = burst.samples.astype("<c8")
    report, data, length = burst.report(written), written.tobytes(), written.shape[1]
    fields = {name: value for name, value in field_values(burst.frame.scenario).items() if value is not None}
    recording = sigmf.SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": report["sample_rate"],
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:recorder": f"gofdm-native {_core.version}",
            "core:description": f"{design.waveform.name} sensing sequences, peak at -{burst.backoff_db:g} dBFS",
            "core:extensions": [{"name": "gofdm", "version": f"{RECORDING_VERSION}.0.0", "optional": True}],
            "gofdm:format_version": RECORDING_VERSION,
            "gofdm:scenario": json.loads(to_json(fields)),
            "gofdm:framing": report["framing"],
        }
    )
    carrier = burst.frame.scenario.carrier_frequency
    recording.add_capture(0, {} if carrier is None else {"core:frequency": carrier})
    names = group_names(design.scenario)
    for position, group in enumerate(burst.groups):
        recording.add_annotation(
            position * length, length, {"core:label": f"group {group}" + (f": {names[group]}" if names else "")}
        )
    recording.validate()
    parts = {".sigmf-data": data, ".sigmf-meta": recording.dumps().encode()}
    if path.suffix.lower() == ".sigmf":
        stem = re.sub(r"[\\:]|^\.+$", "_", path.stem)  # which would be folders or a drive when unpacked on Windows
        with replacing(path) as file, tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as archive:
            for suffix, content in parts.items():
                member = tarfile.TarInfo(f"{stem}/{stem}{suffix}")
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
    else:  # neither file takes its place until both are written
        _require_own_pair(path)
        with (
            replacing(sibling(path, ".sigmf-meta")) as meta_file,
            replacing(sibling(path, ".sigmf-data")) as data_file,
        ):
            meta_file.write(parts[".sigmf-meta"])
            meta_file.flush()
            data_file.write(data)
    return report
