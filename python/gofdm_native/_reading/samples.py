"""From time samples to the grid that they carry."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._files.archive import RefusedError
from . import band
from .timing import Symbols, find_symbols

_LOST_SHARE = 0.01  # of the energy, outside the subcarriers that the user named
_UNFOUND_SHARE = 0.25  # of the energy, outside the symbols that were found
_LEAST_OFFSET = 1e-6  # subcarriers; less is the rounding of the samples


class Demodulated(NamedTuple):
    grid: NDArray[np.complex128]
    fields: dict[str, Any]
    how: str


def symbols_in(samples: NDArray[np.complex128], size: int, prefix: int) -> Symbols | None:
    """With no prefix to go by, the samples must be whole symbols from the first on."""
    if prefix > 0:
        return find_symbols(samples, size, prefix)
    return None if len(samples) % size or len(samples) == 0 else Symbols(np.arange(0, len(samples), size), 0.0, None)


def _found(path: Path, samples: NDArray[np.complex128], size: int, prefix: int) -> Symbols:
    if not samples.any():
        raise RefusedError(f"{path} holds only zeros")
    if (symbols := symbols_in(samples, size, prefix)) is None:
        if prefix == 0 or len(samples) < size + prefix:
            raise RefusedError(
                f"{path} has {len(samples)} samples, which is not whole symbols of {size} + {prefix}: it is truncated, "
                "or `fft_size` or `cyclic_prefix` is wrong"
            )
        raise RefusedError(
            f"in {path} the prefixes do not repeat their symbols' ends; check `fft_size` and `cyclic_prefix`"
        )
    inside = np.abs(samples[symbols.bodies[:, None] + np.arange(-prefix, size)] / np.abs(samples).max()) ** 2
    if (share := 1 - inside.sum() / (np.abs(samples / np.abs(samples).max()) ** 2).sum()) > _UNFOUND_SHARE:
        _checks.warn(
            f"{share:.0%} of the energy in {path} lies outside the {len(inside)} symbols that were found, and is "
            "not scored"
        )
    return symbols


def _spectra(samples: NDArray[np.complex128], symbols: Symbols, size: int) -> NDArray[np.complex128]:
    taken = symbols.bodies[:, None] + (np.arange(size) + symbols.early) % size - symbols.early
    turning = (
        np.exp(-2j * np.pi * symbols.offset / size * (taken - taken[0, 0]))
        if abs(symbols.offset) > _LEAST_OFFSET
        else 1
    )
    return np.fft.fft(samples[taken] * turning, norm="ortho")


def _on_their_bins(
    path: Path, spectra: NDArray[np.complex128], known: Mapping[str, Any]
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    size, powers = spectra.shape[2], np.abs(spectra / np.abs(spectra).max()) ** 2
    power = powers.sum(axis=(0, 1))
    if known.get("subcarrier_indices") is not None:
        bins = np.array(known["subcarrier_indices"], np.int64)
        if bins.ndim == 3 and len(bins) != len(spectra):
            raise RefusedError(f"{path} has {len(spectra)} groups, but subcarrier_indices has {len(bins)} patterns")
        if bins.ndim > 1 and bins.shape[-2] not in (1, spectra.shape[1]):
            raise RefusedError(
                f"{path} has {spectra.shape[1]} symbols in a group, but subcarrier_indices has {bins.shape[-2]} rows"
            )
    else:
        bins = band.lowest_first(np.flatnonzero(band.above_the_floor(power, spectra.shape[0] * spectra.shape[1])), size)
        grid, rows = band.rows_by_symbol(spectra[..., bins % size], bins)
        if known.get("subcarriers") in (None, grid.shape[2]):
            return grid, rows
        bins = band.lowest_first(
            band.strongest_run(power, min(_checks.integer("subcarriers", known["subcarriers"], 1), size)), size
        )
    taken = np.broadcast_to(bins % size, (*spectra.shape[:2], bins.shape[-1]))
    if (lost := 1 - np.take_along_axis(powers, taken, axis=2).sum() / power.sum()) > _LOST_SHARE:
        _checks.warn(f"{lost:.0%} of the energy in {path} is outside the given subcarriers, and is not scored")
    return np.take_along_axis(spectra, taken, axis=2), bins


def _sizes(path: Path, counts: list[int], known: Mapping[str, Any], length: str) -> tuple[int, int]:
    """The groups and their symbols. Each piece of a file is one group, unless the user says otherwise."""
    total, usual = sum(counts), len(counts) if len(set(counts)) == 1 else 1
    symbols = known.get("symbols") and _checks.integer("symbols", known["symbols"], 1)
    groups = _checks.integer("groups", known.get("groups") or (max(total // symbols, 1) if symbols else usual), 1)
    if groups * (symbols or total // groups) != total:
        raise RefusedError(
            f"{path} has {total} symbols, which is not {groups} group(s) of {symbols or 'equally many'} whole "
            f"symbols of {length}: it is truncated, or `fft_size`, `cyclic_prefix`, `groups` or `symbols` is wrong"
        )
    return groups, total // groups


def demodulate(
    path: Path, pieces: Sequence[NDArray[np.complex128]], known: Mapping[str, Any], rate: float | None
) -> Demodulated:
    """`known` has the fields of the scenario that flags or metadata gave."""
    if "fft_size" not in known or "cyclic_prefix" not in known:
        raise RefusedError(f"{path} holds time samples; give its `fft_size` and `cyclic_prefix` (0 if it has none)")
    size, prefix = (
        _checks.integer("fft_size", known["fft_size"], 1),
        _checks.integer("cyclic_prefix", known["cyclic_prefix"], 0),
    )
    found = [_found(path, piece, size, prefix) for piece in pieces]
    groups, symbols = _sizes(path, [len(each.bodies) for each in found], known, f"{size} + {prefix}")
    spectra = np.concatenate([_spectra(piece, each, size) for piece, each in zip(pieces, found, strict=True)])
    grid, bins = _on_their_bins(path, spectra.reshape(groups, symbols, size), known)

    fields: dict[str, Any] = {"groups": groups, "symbols": symbols, "subcarriers": grid.shape[2]}
    first, notes = found[0], [f"time samples in symbols of {size} + {prefix}, on the bins {bins.min()} to {bins.max()}"]
    if rate or first.numerology is not None:
        fields["subcarrier_spacing"] = rate / size if rate else 15e3 * 2 ** (first.numerology or 0)
    spacing = known.get("subcarrier_spacing") or fields.get("subcarrier_spacing") or 120e3
    bodies = first.bodies[:symbols]
    timed = known.get("symbol_interval") or known.get("symbol_times")
    if len(bodies) == symbols and (np.diff(bodies) != size + prefix).any() and not timed:
        fields["symbol_times"] = tuple((bodies - bodies[0]) / (size * _checks.positive("subcarrier_spacing", spacing)))
    notes += ["with NR's longer prefixes"] * (first.numerology is not None)
    notes += [f"the first body at sample {bodies[0]}"] * int(bodies[0] != prefix)
    notes += [f"read {first.early} samples into each prefix, clear of a taper"] * bool(first.early)
    notes += [f"less a carrier offset of {first.offset:.3g} subcarriers"] * (abs(first.offset) > 1e-3)
    return Demodulated(grid, fields | dict(known) | {"subcarrier_indices": bins}, ", ".join(notes))
