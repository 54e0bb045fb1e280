"""Time samples for a radio: how a design becomes them, and the raw, .wv and SigMF files that hold them."""

import base64
import hashlib
import io
import json
import re
import tarfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._design.analysis import reframing
from .._design.design import Design
from .._limits.notches import Notch, notches_of, warn_of_filled_notches
from .._scenario.existing import among_new
from .._scenario.geometry import band, check_group, group_names
from .._scenario.scenario import field_values, native, sample_rate, symbol_starts
from .._signal.framing import Framing, framed
from .archive import to_json
from .atomic import replacing, require_own

RAW_TYPES = {".cf32": "<f4", ".fc32": "<f4", ".cfile": "<f4", ".ci16": "<i2", ".sc16": "<i2"}
OPTIONS = ("center", "fft_size", "cyclic_prefix", "backoff_db", "group", "framing", "carrier_frequency")

_GUARD = 0.1  # of the band's width, between it and an adjacent band in the ACLR's definition
_ACLR_TOLERANCE_DB = 0.5  # by which the sum of the symbols' spectra can differ from that of the samples


def to_integers(samples: NDArray[Any], bits: int) -> NDArray[np.complex128]:
    """Rounds samples whose full scale is 1 to signed integers, without using the most negative one."""
    top = 2 ** (bits - 1) - 1
    pairs = np.clip(np.rint(np.ascontiguousarray(samples, np.complex128).view(np.float64) * top), -top, top)
    return np.asarray(pairs.view(np.complex128))


def adjacent_leakage(samples: NDArray[Any], frame: Framing) -> tuple[float | None, float]:
    """The adjacent-channel leakage ratio in dB, and the share of the adjacent channels that the sample rate covers.

    It is the power within the band's width over that in the same width one channel away, on the worse side. As in
    the metrics, the channels are NR's only for NR's symbols.
    """
    first, span, _ = band(scenario := frame.scenario)
    spacing, rate = scenario.subcarrier_spacing, sample_rate(scenario)
    width = span * spacing
    is_nr = frame.name == "nr" or _core.longer_prefixes(native(scenario))
    channel = _core.channel_spacing(width) if is_nr else (1 + _GUARD) * width
    covered = min(max((rate / 2 - channel + width / 2) / width, 0.0), 1.0)
    if covered == 0:
        return None, covered
    size = 1 << samples.shape[1].bit_length()  # with silence after the frame, so that its two ends count
    offsets = (np.fft.fftfreq(size, 1 / rate) - (first + (span - 1) / 2) * spacing + rate / 2) % rate - rate / 2
    own, *sides = (np.abs(offsets - centre) <= width / 2 for centre in (0, -channel, channel))
    powers = (np.abs(np.fft.fft(row, size)) ** 2 for row in samples)
    worst = max(max(power[side].sum() for side in sides) / power[own].sum() for power in powers)
    return float(-10 * np.log10(max(worst, 1e-30))), covered


class Burst(NamedTuple):
    """Samples as (groups, samples) at a full scale of 1, and the frame that each group follows."""

    samples: NDArray[np.complex128]
    frame: Framing
    groups: list[int]
    backoff_db: float
    notes: dict[str, Any]  # for the report
    aclr_limit_db: float | None
    notches: list[Notch]

    def report(self, written: NDArray[Any]) -> dict[str, Any]:
        """The figures of the samples as written to the file, prefixes included and silence left out."""
        samples, scenario = written.astype(np.complex128).reshape(self.samples.shape), self.frame.scenario
        power = np.abs(samples[:, self.frame.sending()]) ** 2
        if not power.any(axis=1).all():
            raise ValueError(f"backoff_db={self.backoff_db:g} rounds every sample to zero; use less")
        aclr_db, covered = adjacent_leakage(samples, self.frame)
        if aclr_db is not None and aclr_db < (self.aclr_limit_db or -np.inf) - _ACLR_TOLERANCE_DB:
            _checks.warn(
                f"the written samples have an ACLR of {aclr_db:.1f} dB, below the design's limit of "
                f"{self.aclr_limit_db:g} dB. A design meets it only for its own framing and prefix, and before "
                "rounding"
            )
        warn_of_filled_notches(self.notches, samples, scenario)
        return {
            "papr_db": float(10 * np.log10((power.max(axis=1) / power.mean(axis=1)).max())),
            "aclr_db": aclr_db,
            "adjacent_share": covered,
            "backoff_db": self.backoff_db,
            "sample_rate": sample_rate(scenario),
            "fft_size": scenario.fft_size,
            "cyclic_prefix": scenario.cyclic_prefix,
            "groups": len(self.groups),
            "samples_per_group": self.samples.shape[1],
        } | self.notes


def make_burst(design: Design, backoff_db: float = 3.0, group: int | str | None = None, **layout: Any) -> Burst:
    """The groups one after another, at equal mean power, with the highest peak `backoff_db` below full scale."""
    if (backoff_db := _checks.number("backoff_db", backoff_db)) < 0:
        raise ValueError(
            f"backoff_db must be 0 or more, not {backoff_db:g}: it is the peak's distance below full scale"
        )
    groups = list(range(design.scenario.groups)) if group is None else [check_group("group", group, design.scenario)]
    whole = framed(design.scenario, **layout)
    frame = whole._replace(scenario=among_new(whole.scenario)) if group is None else whole.of_groups(groups)
    notes: dict[str, Any] = {"framing": frame.name}
    if frame.name == "nr":
        moved = np.abs(symbol_starts(frame.scenario) - symbol_starts(design.scenario)).max()
        notes |= {"carrier_phase": frame.scenario.carrier_frequency is not None, "largest_time_shift": float(moved)}
    if changed := reframing(design, whole):
        notes |= {"apsl_db": changed.apsl_db, "cpsl_db": changed.cpsl_db}
        if changed.warning:
            _checks.warn(changed.warning)
    _core.require_memory(64.0 * len(groups) * frame.length, "these samples")
    samples = frame.samples(design.grid[groups])
    return Burst(
        samples * (10 ** (-backoff_db / 20) / np.abs(samples).max()),
        frame,
        groups,
        backoff_db,
        notes,
        design.settings.get("aclr_limit_db"),
        notches_of(design),
    )


def _burst_without_carrier(design: Design, path: Path, options: dict[str, Any]) -> Burst:
    """For a file that has no place for the carrier."""
    burst = make_burst(design, **options)
    if options.get("carrier_frequency") is not None and burst.frame.name != "nr":
        raise ValueError(f"carrier_frequency does not apply to a {path.suffix} file, unless framing is 'nr'")
    return burst


def save_raw(design: Design, path: Path, **options: Any) -> dict[str, Any]:
    burst, kind = _burst_without_carrier(design, path, options), RAW_TYPES[path.suffix.lower()]
    written = to_integers(burst.samples, 16) if kind == "<i2" else burst.samples.astype(np.complex64)
    report = burst.report(written)
    with replacing(path) as file:
        file.write(written.astype(np.complex128).view(np.float64).astype(kind).tobytes())
    return report


_WV_FULL_SCALE = 32768  # by which the RsWaveform package multiplies the samples


def save_wv(design: Design, path: Path, **options: Any) -> dict[str, Any]:
    """For Rohde & Schwarz's signal generators, through their own package."""
    try:
        from RsWaveform import RsWaveform
    except ImportError:
        raise ImportError('a .wv file needs the RsWaveform package; install it with pip install ".[wv]"') from None
    burst, waveform = _burst_without_carrier(design, path, options), RsWaveform()
    report = burst.report(written := to_integers(burst.samples, 16))
    waveform.data[0] = written.ravel() / _WV_FULL_SCALE
    waveform.meta[0].update({"clock": report["sample_rate"], "comment": "Written by gofdm-native", "copyright": ""})
    with replacing(path) as file:
        file.write(waveform.tobytes())
    return report


SIGMF_EXTENSIONS = (".sigmf", ".sigmf-meta", ".sigmf-data")
RECORDING_VERSION = 6


def sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _require_own_pair(path: Path) -> None:
    """The user names one file of a pair. The other is replaced only if the metadata is ours."""
    meta, data = (sibling(path, suffix) for suffix in (".sigmf-meta", ".sigmf-data"))
    if (other := data if path == meta else meta).exists():
        if not meta.exists():
            raise ValueError(f"{other} exists without its metadata, so gofdm did not write it; choose another name")
        require_own(meta, rb'.*"core:recorder": "gofdm-native', f"{other} would be lost, so choose another name")


def _filter_field(design: Design, groups: list[int]) -> dict[str, str]:
    """The filter divided by the pilots, which stays true whatever scale and phases the samples give those."""
    if design.filter is None:
        return {}
    grid = design.grid[groups]
    ratios = np.divide(design.filter[groups], grid, out=np.zeros_like(grid), where=grid != 0)
    return {"gofdm:filter": base64.b64encode(ratios.astype("<c8").tobytes()).decode()}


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
            **_filter_field(design, burst.groups),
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
