"""Blind OFDM demodulation: from time samples to the grid that they carry.

The symbol timing and the carrier offset come from cyclic-prefix correlation (van de Beek, Sandell and Börjesson, 1997),
which needs no knowledge of the pilots. A symbol's body is the `size` samples that follow its prefix.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._io.archive import RefusedError
from .grids import above_noise_floor, cyclic_sums, rows_by_symbol, signed_bins, strongest_band

_EXACT_CORRELATION = 0.999  # normalised; above this, a prefix is taken as an exact copy of its body's end
_MIN_CORRELATION = 0.7  # normalised, as the mean over the prefixes; an SNR of 4 dB gives this
# As fractions of the strongest symbol's energy. Above the first, a position must hold a symbol. Between the two, it
# holds one if its prefix correlates.
_STRONG_SHARE, _WEAKEST_SHARE = 0.3, 1e-4
_CORRELATION_PEAKS = 3  # how many of the highest are tried as the start of a body
_FITTED_SYMBOLS = 500  # on each side of that start, which is more than NR ever puts between two longer prefixes
# Symbols are tapered if the error between a prefix and its copy varies by this factor. Noise and echoes give less.
_TAPER_ERROR_RATIO = 30.0
# The user is warned if more of the energy than this lies outside the given subcarriers, or outside the symbols found.
_MAX_OUT_OF_BAND, _MAX_OUTSIDE_SYMBOLS = 0.01, 0.25
_MIN_CARRIER_OFFSET = 1e-6  # in subcarriers; a smaller estimate is rounding error, and is not corrected


class Symbols(NamedTuple):
    """The symbol timing and the carrier offset of a capture."""

    bodies: NDArray[np.int64]  # the first sample of each symbol's body
    offset: float  # the carrier offset in subcarriers, from −0.5 to 0.5
    numerology: int | None  # NR's numerology, if the capture has NR's longer prefixes
    advance: int = 0  # how many samples before each body the FFT window starts, to avoid a tapered edge


class _PrefixCorrelator:
    """Cumulative sums that correlate any run of samples with the run one FFT length later, in constant time."""

    def __init__(self, samples: NDArray[np.complex128], size: int) -> None:
        self.size, self.length = size, len(samples)
        self._products = np.concatenate([[0], np.cumsum(samples[size:] * samples[:-size].conj())])
        self._energies = np.concatenate([[0], np.cumsum(np.abs(samples) ** 2)])
        self._tiny = 1e-13 * self._energies[-1]  # about the rounding error of those sums

    def energy(self, first: Any, last: Any) -> Any:
        return self._energies[last] - self._energies[first]

    def correlation(self, bodies: Any, prefixes: Any) -> Any:
        """The normalised complex correlation of each prefix with its body's end. An exact copy has magnitude 1."""
        both = self.energy(bodies - prefixes, bodies) + self.energy(bodies + self.size - prefixes, bodies + self.size)
        return 2 * (self._products[bodies] - self._products[bodies - prefixes]) / (both + self._tiny)

    def within_capture(
        self, bodies: NDArray[np.int64], prefixes: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        inside = (bodies - prefixes >= 0) & (bodies + self.size <= self.length)
        return bodies[inside], prefixes[inside]


class _Layout(NamedTuple):
    """A timing hypothesis: symbols back to back, with NR's longer prefix every half millisecond or with none."""

    body: int  # the first sample of a reference symbol's body
    numerology: int | None = None
    since_longer: int = 0  # the number of symbols from the last longer prefix to the reference symbol

    def positions(self, size: int, prefix: int, reach: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The body starts and the prefix lengths of the symbols up to `reach` before and after the reference."""
        numbers = np.arange(-reach, reach + 1)
        if self.numerology is None:
            return self.body + numbers * (size + prefix), np.full(len(numbers), prefix)
        longer, since = np.divmod(numbers + self.since_longer, 7 << self.numerology)
        extra = (size << self.numerology) // 128
        return self.body + numbers * (size + prefix) + longer * extra, prefix + extra * (since == 0)


def _nr_numerologies(size: int, prefix: int) -> range:
    """The numerologies to try: all if the prefix has NR's normal length, and otherwise none."""
    return range(7 if 128 * prefix == 9 * size else 0)


def _candidate_starts(correlator: _PrefixCorrelator, prefix: int) -> list[int]:
    """Likely starts of a body: after the first prefix, the best on average, and the highest correlation peaks."""
    size, step = correlator.size, correlator.size + prefix
    bodies = np.arange(prefix, correlator.length - size + 1)
    energies = correlator.energy(bodies, bodies + size)
    quality = np.abs(correlator.correlation(bodies, prefix)) ** 8 * np.minimum(
        energies / (_STRONG_SHARE * energies.max()), 1
    )
    found = [prefix, prefix + int(np.pad(quality, (0, -len(quality) % step)).reshape(-1, step).sum(axis=0).argmax())]
    for _ in range(_CORRELATION_PEAKS):
        found.append(prefix + (best := int(quality.argmax())))
        quality[max(best - step // 2, 0) : best + step // 2] = 0
    return list(dict.fromkeys(found))


def _layouts(correlator: _PrefixCorrelator, prefix: int) -> Iterator[_Layout]:
    """The timing hypotheses to test, with the simplest first."""
    starts, count = _candidate_starts(correlator, prefix), correlator.length // correlator.size
    yield from map(_Layout, starts)
    for numerology in _nr_numerologies(correlator.size, prefix):
        period = 7 << numerology
        yield _Layout(prefix + (correlator.size << numerology) // 128, numerology)
        # A longer prefix that lies outside the capture changes nothing.
        offsets = [since for since in range(period) if min(since, period - since) <= count]
        yield from (_Layout(start, numerology, since) for start in starts[2:] for since in offsets)


def _fit(correlator: _PrefixCorrelator, layout: _Layout, prefix: int) -> float:
    """The energy-weighted sum of the prefix correlations. The eighth power makes only close matches count."""
    reach = min(correlator.length // correlator.size, _FITTED_SYMBOLS)
    bodies, prefixes = correlator.within_capture(*layout.positions(correlator.size, prefix, reach))
    correlation = correlator.correlation(bodies, prefixes)
    weights = correlator.energy(bodies, bodies + correlator.size) * (1 + 0.1 * (prefixes > prefix))
    return float(np.abs((weights * correlation * np.abs(correlation) ** 7).sum()))


def _best_layout(correlator: _PrefixCorrelator, prefix: int) -> _Layout:
    """The hypothesis that fits best, or the simplest in a tie. It is refined, as noise can move a correlation peak."""
    best, best_fit = _Layout(prefix), 0.0
    for layout in _layouts(correlator, prefix):
        if (fit := _fit(correlator, layout, prefix)) > best_fit * (1 + 1e-6):
            best, best_fit = layout, fit
    nearby = (best._replace(body=best.body + shift) for shift in (0, -1, 1, -2, 2, -3, 3))
    return max(nearby, key=lambda layout: round(_fit(correlator, layout, prefix) / (best_fit or 1), 6))


def _window_advance(samples: NDArray[np.complex128], bodies: NDArray[np.int64], size: int, prefix: int) -> int:
    """How many samples early the FFT window must start to avoid a taper, or 0 if there is no taper.

    Some modulators cross-fade each symbol into the next. The window then starts where the prefixes match their copies
    best.
    """
    before, run = bodies[:_FITTED_SYMBOLS, None] - np.arange(1, prefix + 1), max(prefix // 8, 1)
    errors = (np.abs((samples[before] - samples[before + size]) / np.abs(samples).max()) ** 2).mean(axis=0)
    errors = np.convolve(errors + 1e-9, np.ones(run) / run, "valid")
    clean = np.flatnonzero(errors < 2 * errors.min())
    return int(np.median(clean)) + run // 2 if errors[0] > _TAPER_ERROR_RATIO * errors.min() else 0


def _misalignment(samples: NDArray[np.complex128], bodies: NDArray[np.int64], size: int, prefix: int) -> float:
    """A cost that is lowest when the untapered parts of all the prefixes line up.

    It decides between two numerologies whose slots have the same number of samples.
    """
    around = np.clip(bodies[:_FITTED_SYMBOLS, None] + np.arange(-2 * prefix, prefix), 0, len(samples) - size - 1)
    errors = (np.abs((samples[around] - samples[around + size]) / np.abs(samples).max()) ** 2).mean(axis=0)
    return float(np.log(np.minimum(errors, np.median(errors) / _TAPER_ERROR_RATIO) + 1e-9).sum())


def _aligned_to_ends(samples: NDArray[np.complex128], layout: _Layout, size: int, prefix: int) -> _Layout:
    """Times tapered symbols by the two ends of the signal, since a taper blurs the correlation peak.

    A modulator's output starts with a whole prefix and ends with a whole body.
    """
    sent, reach = np.flatnonzero(samples), len(samples) // size + 1
    ends = (0, len(samples)), (sent[0], sent[-1] + 1)
    tried = [
        layout._replace(body=layout.body + shift) for shift in sorted(range(-prefix // 2, prefix // 2 + 1), key=abs)
    ]
    # A taper also hides that the first prefix is NR's longer one, so each numerology is tried.
    for numerology in _nr_numerologies(size, prefix):
        tried += [_Layout(first + prefix + (size << numerology) // 128, numerology) for first, _ in ends]
    fitting = {}
    for moved in tried:
        bodies, prefixes = moved.positions(size, prefix, reach)
        near = np.abs(bodies - layout.body).min() <= prefix
        if near and any(first in bodies - prefixes and end in bodies + size for first, end in ends):
            fitting[moved] = _misalignment(samples, bodies[(bodies > 0) & (bodies < len(samples))], size, prefix)
    return min(fitting, key=fitting.__getitem__, default=layout)


def _bodies_between_gaps(
    samples: NDArray[np.complex128], correlator: _PrefixCorrelator, prefix: int
) -> NDArray[np.int64] | None:
    """The bodies of noise-free symbols that gaps of zeros put at irregular times, or None for any other signal."""
    sent, bodies, at = np.flatnonzero(samples), list[int](), 0
    while at < len(sent):
        bodies.append(body := int(sent[at]) + prefix)
        if body + correlator.size > correlator.length or abs(correlator.correlation(body, prefix)) < _EXACT_CORRELATION:
            return None
        at = int(np.searchsorted(sent, body + correlator.size))
    return np.array(bodies) if (np.diff(bodies) % (correlator.size + prefix)).any() else None


def _find_symbols(samples: NDArray[np.complex128], size: int, prefix: int) -> Symbols | None:
    """Estimates the timing and the carrier offset, or returns None if no prefixes of this length correlate."""
    if len(samples) < size + prefix or not samples.any():
        return None
    correlator = _PrefixCorrelator(samples / np.abs(samples).max(), size)
    layout, reach = _Layout(prefix), len(samples) // size
    bodies, prefixes = correlator.within_capture(*layout.positions(size, prefix, reach))
    if (spaced := _bodies_between_gaps(samples, correlator, prefix)) is not None:
        bodies, prefixes = spaced, np.full(len(spaced), prefix)
    elif len(samples) % (size + prefix) or np.abs(correlator.correlation(bodies, prefixes)).min() < _EXACT_CORRELATION:
        layout = _best_layout(correlator, prefix)
        bodies, prefixes = correlator.within_capture(*layout.positions(size, prefix, reach))
        if len(bodies) and _window_advance(samples, bodies, size, prefix):
            layout = _aligned_to_ends(samples, layout, size, prefix)
            bodies, prefixes = correlator.within_capture(*layout.positions(size, prefix, reach))
    if len(bodies) == 0:
        return None
    correlation, energies = correlator.correlation(bodies, prefixes), correlator.energy(bodies, bodies + size)
    strong = energies >= _STRONG_SHARE * energies.max()
    mean = correlation[strong].mean()
    # With few symbols, the search can find a high correlation by chance, so the threshold is higher.
    if abs(mean) < max(_MIN_CORRELATION, 1 - 0.05 * strong.sum()):
        return None
    correlated = (correlation * mean.conj()).real > _MIN_CORRELATION * abs(mean) ** 2
    present = strong | (correlated & (energies > _WEAKEST_SHARE * energies.max()))
    offset = float(np.angle((correlation * correlator.energy(bodies - prefixes, bodies))[strong].sum()) / (2 * np.pi))
    has_longer_prefix = layout.numerology is not None and (prefixes[present] > prefix).any()
    advance = _window_advance(samples, bodies[present], size, prefix)
    # A taper is found only where part of each prefix equals its copy, which rules out a carrier offset.
    return Symbols(
        bodies[present], 0.0 if advance else offset, layout.numerology if has_longer_prefix else None, advance
    )


def looks_like_samples(rows: NDArray[Any]) -> bool:
    """Whether the rows look like time samples, which unlike a grid are band-limited or have a cyclic prefix."""
    length = rows.shape[1]
    if length < 64 or not rows.any():
        return False
    rows = rows[:16] / np.abs(rows).max()
    power = (np.abs(np.fft.fft(rows * np.hanning(length))) ** 2).sum(axis=0)
    emptiest = cyclic_sums(power, length // 4).min() / max(power.sum(), 1e-300)
    spread = power.sum() ** 2 / max((power**2).sum(), 1e-300)  # about how many bins hold the energy
    # The FFT of a grid has no empty quarter unless the grid is smooth or a slow chirp, and those have a flat magnitude.
    varying = np.std(np.abs(rows)) > 0.1 * np.mean(np.abs(rows)) and np.count_nonzero(rows) > rows.size / 2
    if emptiest < 0.01 and spread > 6 and varying:
        return True
    # A cyclic prefix of any length shows as a moderate peak of the autocorrelation, at the lag of the FFT size.
    lags = np.abs(np.fft.ifft((np.abs(np.fft.fft(rows, 2 * length)) ** 2).sum(axis=0)))[:length]
    far = lags[length // 64 + 16 :] / lags[0]
    return bool(varying and far.max() > 0.03 and far.max() > 7 * np.sqrt(np.mean(far**2)) and far.max() < 0.3)


class Demodulated(NamedTuple):
    grid: NDArray[np.complex128]
    fields: dict[str, Any]  # of the scenario
    how: str  # tells the user how the samples were read


def symbols_in(samples: NDArray[np.complex128], size: int, prefix: int) -> Symbols | None:
    """The symbols in a capture, or None. With no prefix to correlate, they must fill it from the first sample."""
    if prefix > 0:
        return _find_symbols(samples, size, prefix)
    return None if len(samples) % size or len(samples) == 0 else Symbols(np.arange(0, len(samples), size), 0.0, None)


def _required_symbols(path: Path, samples: NDArray[np.complex128], size: int, prefix: int) -> Symbols:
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
    if (share := 1 - inside.sum() / (np.abs(samples / np.abs(samples).max()) ** 2).sum()) > _MAX_OUTSIDE_SYMBOLS:
        _checks.warn(
            f"{share:.0%} of the energy in {path} lies outside the {len(inside)} symbols that were found, and is "
            "not scored"
        )
    return symbols


def _spectra(samples: NDArray[np.complex128], symbols: Symbols, size: int) -> NDArray[np.complex128]:
    """The FFT of each symbol, with the carrier offset removed and the window's advance undone by a cyclic shift."""
    taken = symbols.bodies[:, None] + (np.arange(size) + symbols.advance) % size - symbols.advance
    derotation = (
        np.exp(-2j * np.pi * symbols.offset / size * (taken - taken[0, 0]))
        if abs(symbols.offset) > _MIN_CARRIER_OFFSET
        else 1
    )
    return np.fft.fft(samples[taken] * derotation, norm="ortho")


def _occupied_subcarriers(
    path: Path, spectra: NDArray[np.complex128], known: Mapping[str, Any]
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The grid and its bins, which are the given subcarriers or else those above the noise floor."""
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
        bins = signed_bins(np.flatnonzero(above_noise_floor(power, spectra.shape[0] * spectra.shape[1])), size)
        grid, rows = rows_by_symbol(spectra[..., bins % size], bins)
        if known.get("subcarriers") in (None, grid.shape[2]):
            return grid, rows
        bins = signed_bins(
            strongest_band(power, min(_checks.integer("subcarriers", known["subcarriers"], 1), size)), size
        )
    taken = np.broadcast_to(bins % size, (*spectra.shape[:2], bins.shape[-1]))
    if (lost := 1 - np.take_along_axis(powers, taken, axis=2).sum() / power.sum()) > _MAX_OUT_OF_BAND:
        _checks.warn(f"{lost:.0%} of the energy in {path} is outside the given subcarriers, and is not scored")
    return np.take_along_axis(spectra, taken, axis=2), bins


def _sizes(path: Path, counts: list[int], known: Mapping[str, Any], length: str) -> tuple[int, int]:
    """The number of groups, and of symbols in each. Each burst of a file is one group, unless the user gave sizes."""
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
    path: Path, bursts: Sequence[NDArray[np.complex128]], known: Mapping[str, Any], rate: float | None
) -> Demodulated:
    """The grid of some bursts. `known` has the fields of the scenario that the user or the file's metadata gave."""
    if "fft_size" not in known or "cyclic_prefix" not in known:
        raise RefusedError(f"{path} holds time samples; give its `fft_size` and `cyclic_prefix` (0 if it has none)")
    size, prefix = (
        _checks.integer("fft_size", known["fft_size"], 1),
        _checks.integer("cyclic_prefix", known["cyclic_prefix"], 0),
    )
    found = [_required_symbols(path, burst, size, prefix) for burst in bursts]
    groups, symbols = _sizes(path, [len(each.bodies) for each in found], known, f"{size} + {prefix}")
    spectra = np.concatenate([_spectra(burst, each, size) for burst, each in zip(bursts, found, strict=True)])
    grid, bins = _occupied_subcarriers(path, spectra.reshape(groups, symbols, size), known)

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
    notes += [f"with the FFT window {first.advance} samples early to avoid a taper"] * bool(first.advance)
    notes += [f"corrected for a carrier offset of {first.offset:.3g} subcarriers"] * (abs(first.offset) > 1e-3)
    return Demodulated(grid, fields | dict(known) | {"subcarrier_indices": bins}, ", ".join(notes))
