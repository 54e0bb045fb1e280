"""Finds the OFDM symbols in a capture by their cyclic prefixes, without knowing what they carry."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._files.archive import RefusedError
from .grids import above_the_floor, lowest_first, rows_by_symbol, strongest_run

_CLEAN = 0.999  # a likeness that leaves no doubt
_LEAST_LIKENESS = 0.7  # of all the prefixes together, which an SNR of 4 dB gives
_STRONG_SHARE = 0.3  # of the strongest symbol's energy: a place with more must hold a symbol
_WEAKEST_SHARE = 1e-4
_ANCHORS = 3
_FITTED_SYMBOLS = 500  # on each side of an anchor; more than NR's longest half millisecond holds
_TAPERED = 30.0  # times the error between a prefix and its copy where they are cleanest; noise and echoes give less
_NR_NUMEROLOGIES = range(7)


class Symbols(NamedTuple):
    bodies: NDArray[np.int64]  # the sample at which each starts
    offset: float  # of the carrier, in subcarriers, from −0.5 to 0.5
    numerology: int | None  # NR's, if the longer prefixes show it
    early: int = 0  # samples by which a transform must start before each body, to stay clear of a taper


class _Prefixes:
    """Running sums from which any stretch of samples is compared with the one a body's length later."""

    def __init__(self, samples: NDArray[np.complex128], size: int) -> None:
        self.size, self.length = size, len(samples)
        self._products = np.concatenate([[0], np.cumsum(samples[size:] * samples[:-size].conj())])
        self._energies = np.concatenate([[0], np.cumsum(np.abs(samples) ** 2)])
        self._tiny = 1e-13 * self._energies[-1]  # the rounding of those sums

    def energy(self, first: Any, last: Any) -> Any:
        return self._energies[last] - self._energies[first]

    def likeness(self, bodies: Any, prefixes: Any) -> Any:
        """Complex, and of magnitude 1 where the samples before a body repeat its end."""
        both = self.energy(bodies - prefixes, bodies) + self.energy(bodies + self.size - prefixes, bodies + self.size)
        return 2 * (self._products[bodies] - self._products[bodies - prefixes]) / (both + self._tiny)

    def fitting(
        self, bodies: NDArray[np.int64], prefixes: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        inside = (bodies - prefixes >= 0) & (bodies + self.size <= self.length)
        return bodies[inside], prefixes[inside]


class _Layout(NamedTuple):
    """Symbols in a row, of which one in each period has a longer prefix."""

    body: int  # the start of one of them
    numerology: int | None = None
    since_longer: int = 0  # symbols from the last longer prefix to that one

    def places(self, size: int, prefix: int, reach: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        numbers = np.arange(-reach, reach + 1)
        if self.numerology is None:
            return self.body + numbers * (size + prefix), np.full(len(numbers), prefix)
        longer, since = np.divmod(numbers + self.since_longer, 7 << self.numerology)
        extra = (size << self.numerology) // 128
        return self.body + numbers * (size + prefix) + longer * extra, prefix + extra * (since == 0)


def _anchors(sums: _Prefixes, prefix: int) -> list[int]:
    """Likely starts of a body: the first sample's, the best on average, and the best few by themselves."""
    size, step = sums.size, sums.size + prefix
    bodies = np.arange(prefix, sums.length - size + 1)
    energies = sums.energy(bodies, bodies + size)
    quality = np.abs(sums.likeness(bodies, prefix)) ** 8 * np.minimum(energies / (_STRONG_SHARE * energies.max()), 1)
    found = [prefix, prefix + int(np.pad(quality, (0, -len(quality) % step)).reshape(-1, step).sum(axis=0).argmax())]
    for _ in range(_ANCHORS):
        found.append(prefix + (best := int(quality.argmax())))
        quality[max(best - step // 2, 0) : best + step // 2] = 0
    return list(dict.fromkeys(found))


def _layouts(sums: _Prefixes, prefix: int) -> Iterator[_Layout]:
    anchors, count = _anchors(sums, prefix), sums.length // sums.size
    yield from map(_Layout, anchors)
    for numerology in _NR_NUMEROLOGIES if 128 * prefix == 9 * sums.size else ():
        period = 7 << numerology
        yield _Layout(prefix + (sums.size << numerology) // 128, numerology)
        # A longer prefix that lies outside the capture changes nothing.
        places = [since for since in range(period) if min(since, period - since) <= count]
        yield from (_Layout(anchor, numerology, since) for anchor in anchors[2:] for since in places)


def _fit(sums: _Prefixes, layout: _Layout, prefix: int) -> float:
    reach = min(sums.length // sums.size, _FITTED_SYMBOLS)
    bodies, prefixes = sums.fitting(*layout.places(sums.size, prefix, reach))
    likeness = sums.likeness(bodies, prefixes)
    weights = sums.energy(bodies, bodies + sums.size) * (1 + 0.1 * (prefixes > prefix))
    return float(np.abs((weights * likeness * np.abs(likeness) ** 7).sum()))


def _best_layout(sums: _Prefixes, prefix: int) -> _Layout:
    """Of layouts that fit equally, the first and simplest wins. Noise can move an anchor by a sample or two."""
    best, record = _Layout(prefix), 0.0
    for layout in _layouts(sums, prefix):
        if (fit := _fit(sums, layout, prefix)) > record * (1 + 1e-6):
            best, record = layout, fit
    nearby = (best._replace(body=best.body + shift) for shift in (0, -1, 1, -2, 2, -3, 3))
    return max(nearby, key=lambda layout: round(_fit(sums, layout, prefix) / (record or 1), 6))


def _clear_of_a_taper(samples: NDArray[np.complex128], bodies: NDArray[np.int64], size: int, prefix: int) -> int:
    """Other modulators fade each symbol into the next. This is how far before a body its prefix is cleanest, or 0."""
    before, run = bodies[:_FITTED_SYMBOLS, None] - np.arange(1, prefix + 1), max(prefix // 8, 1)
    errors = (np.abs((samples[before] - samples[before + size]) / np.abs(samples).max()) ** 2).mean(axis=0)
    errors = np.convolve(errors + 1e-9, np.ones(run) / run, "valid")
    clean = np.flatnonzero(errors < 2 * errors.min())
    return int(np.median(clean)) + run // 2 if errors[0] > _TAPERED * errors.min() else 0


def _misalignment(samples: NDArray[np.complex128], bodies: NDArray[np.int64], size: int, prefix: int) -> float:
    """Least where the clean parts of all the prefixes line up. Slots of two numerologies can be equally long."""
    around = np.clip(bodies[:_FITTED_SYMBOLS, None] + np.arange(-2 * prefix, prefix), 0, len(samples) - size - 1)
    errors = (np.abs((samples[around] - samples[around + size]) / np.abs(samples).max()) ** 2).mean(axis=0)
    return float(np.log(np.minimum(errors, np.median(errors) / _TAPERED) + 1e-9).sum())


def _from_the_ends(samples: NDArray[np.complex128], layout: _Layout, size: int, prefix: int) -> _Layout:
    """A taper hides where a prefix starts. A modulator's output starts with one, and ends with a body."""
    sent, reach = np.flatnonzero(samples), len(samples) // size + 1
    ends = (0, len(samples)), (sent[0], sent[-1] + 1)
    tried = [
        layout._replace(body=layout.body + shift) for shift in sorted(range(-prefix // 2, prefix // 2 + 1), key=abs)
    ]
    # It hides NR's longer prefix too, if that is the first.
    for numerology in _NR_NUMEROLOGIES if 128 * prefix == 9 * size else ():
        tried += [_Layout(first + prefix + (size << numerology) // 128, numerology) for first, _ in ends]
    fitting = {}
    for moved in tried:
        bodies, prefixes = moved.places(size, prefix, reach)
        near = np.abs(bodies - layout.body).min() <= prefix
        if near and any(first in bodies - prefixes and end in bodies + size for first, end in ends):
            fitting[moved] = _misalignment(samples, bodies[(bodies > 0) & (bodies < len(samples))], size, prefix)
    return min(fitting, key=fitting.__getitem__, default=layout)


def _between_silences(samples: NDArray[np.complex128], sums: _Prefixes, prefix: int) -> NDArray[np.int64] | None:
    """A modulator's clean symbols, which may start at any sample if there are zeros between them."""
    sent, bodies, at = np.flatnonzero(samples), list[int](), 0
    while at < len(sent):
        bodies.append(body := int(sent[at]) + prefix)
        if body + sums.size > sums.length or abs(sums.likeness(body, prefix)) < _CLEAN:
            return None
        at = int(np.searchsorted(sent, body + sums.size))
    return np.array(bodies) if (np.diff(bodies) % (sums.size + prefix)).any() else None


def find_symbols(samples: NDArray[np.complex128], size: int, prefix: int) -> Symbols | None:
    """None if no prefixes of that length repeat their symbols' ends."""
    if len(samples) < size + prefix or not samples.any():
        return None
    sums = _Prefixes(samples / np.abs(samples).max(), size)
    layout, reach = _Layout(prefix), len(samples) // size
    bodies, prefixes = sums.fitting(*layout.places(size, prefix, reach))
    if (spaced := _between_silences(samples, sums, prefix)) is not None:
        bodies, prefixes = spaced, np.full(len(spaced), prefix)
    elif len(samples) % (size + prefix) or np.abs(sums.likeness(bodies, prefixes)).min() < _CLEAN:
        layout = _best_layout(sums, prefix)
        bodies, prefixes = sums.fitting(*layout.places(size, prefix, reach))
        if len(bodies) and _clear_of_a_taper(samples, bodies, size, prefix):
            layout = _from_the_ends(samples, layout, size, prefix)
            bodies, prefixes = sums.fitting(*layout.places(size, prefix, reach))
    if len(bodies) == 0:
        return None
    likeness, energies = sums.likeness(bodies, prefixes), sums.energy(bodies, bodies + size)
    strong = energies >= _STRONG_SHARE * energies.max()
    mean = likeness[strong].mean()
    # A search among this many places finds a high likeness in a few short prefixes by chance, so those must be cleaner.
    if abs(mean) < max(_LEAST_LIKENESS, 1 - 0.05 * strong.sum()):
        return None
    alike = (likeness * mean.conj()).real > _LEAST_LIKENESS * abs(mean) ** 2
    present = strong | (alike & (energies > _WEAKEST_SHARE * energies.max()))
    offset = float(np.angle((likeness * sums.energy(bodies - prefixes, bodies))[strong].sum()) / (2 * np.pi))
    shows = layout.numerology is not None and (prefixes[present] > prefix).any()
    early = _clear_of_a_taper(samples, bodies[present], size, prefix)
    # A carrier offset would have kept any part of the prefixes from being clean.
    return Symbols(bodies[present], 0.0 if early else offset, layout.numerology if shows else None, early)


def looks_like_samples(rows: NDArray[Any]) -> bool:
    """Whether rows of values are a band-limited signal, or have a cyclic prefix of some length. A grid has neither."""
    length = rows.shape[1]
    if length < 64 or not rows.any():
        return False
    rows = rows[:16] / np.abs(rows).max()
    power = (np.abs(np.fft.fft(rows * np.hanning(length))) ** 2).sum(axis=0)
    sums, quarter = np.cumsum(np.concatenate([[0], power, power])), length // 4
    emptiest = (sums[quarter:] - sums[:-quarter]).min() / max(power.sum(), 1e-300)
    spread = power.sum() ** 2 / max((power**2).sum(), 1e-300)  # about how many bins hold the energy
    # The transform of a grid is an envelope, which is nowhere silent unless the grid is smooth or a slow chirp.
    varying = np.std(np.abs(rows)) > 0.1 * np.mean(np.abs(rows)) and np.count_nonzero(rows) > rows.size / 2
    if emptiest < 0.01 and spread > 6 and varying:
        return True
    lags = np.abs(np.fft.ifft((np.abs(np.fft.fft(rows, 2 * length)) ** 2).sum(axis=0)))[:length]
    far = lags[length // 64 + 16 :] / lags[0]
    return bool(varying and far.max() > 0.03 and far.max() > 7 * np.sqrt(np.mean(far**2)) and far.max() < 0.3)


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
        bins = lowest_first(np.flatnonzero(above_the_floor(power, spectra.shape[0] * spectra.shape[1])), size)
        grid, rows = rows_by_symbol(spectra[..., bins % size], bins)
        if known.get("subcarriers") in (None, grid.shape[2]):
            return grid, rows
        bins = lowest_first(
            strongest_run(power, min(_checks.integer("subcarriers", known["subcarriers"], 1), size)), size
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
