"""Writes SigMF recordings, through the `sigmf` package."""

import hashlib
import io
import json
import re
import tarfile
from pathlib import Path
from typing import Any

from .. import _checks, _core
from .._scenario.geometry import group_names
from .._scenario.scenario import field_values
from .._score.design_like import DesignLike
from .archive import to_json
from .atomic import replacing
from .iq import make_burst

EXTENSIONS = (".sigmf", ".sigmf-meta", ".sigmf-data")
RECORDING_VERSION = 4


def sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def save_sigmf(
    design: DesignLike, path: Path, carrier_frequency: float | None = None, **options: Any
) -> dict[str, Any]:
    import sigmf

    burst = make_burst(design, carrier_frequency=carrier_frequency, **options)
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
    tuned = {} if carrier_frequency is None else {"core:frequency": _checks.carrier(carrier_frequency)}
    recording.add_capture(0, tuned)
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
        with (
            replacing(sibling(path, ".sigmf-meta")) as meta_file,
            replacing(sibling(path, ".sigmf-data")) as data_file,
        ):
            meta_file.write(parts[".sigmf-meta"])
            meta_file.flush()
            data_file.write(data)
    return report
