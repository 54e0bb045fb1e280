"""Notches: bands of frequencies that the transmitted signal must keep out of.

A notch's power is a quadratic form in each symbol's subcarriers, so the grids that meet its depth fill an ellipsoid.
Its axes differ in length by as much as the notch is deep, and a penalty on the power would be that ill-conditioned. The
penalty here is on the squared distance to the ellipsoid, which has the same curvature along all of its short axes. It
is an augmented Lagrangian with a multiplier for each axis.

Frequencies are in subcarriers from the band's centre, unless they are said to be in hertz.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._backend.arrays import HOST, Array
from .._backend.kernel import Levels
from .._scenario.existing import among_new
from .._scenario.geometry import band, positions
from .._scenario.scenario import Scenario, sample_rate
from .._signal.framing import Framing, framed, unit_power
from .term import (
    COST_PER_MISSED_DB,
    DB_PER_NEPER,
    LOWEST_LEVEL_DB,
    MORE_FREEDOM,
    BandMap,
    Bound,
    Contribution,
    Gradients,
    Limit,
    LimitTerm,
    Point,
    Stage,
    Trace,
)

if TYPE_CHECKING:
    from .._design.design import Design
    from .._optimize.problem import Problem
    from .._optimize.request import Request

# The definition samples a symbol at four times the rate, and its spectrum at eighths of a subcarrier.
_OVERSAMPLING, _PER_SUBCARRIER = 4, 8
_REACH = 1.5  # in sample rates from the band's centre; the definition's spectrum covers this for any band
# With a fixed spectrum, the phases can lower a notch's power to about a tenth of its own subcarriers', so this factor
# is out of reach.
_MAX_FIXED_REDUCTION = 20.0
_WRITTEN_TOLERANCE_DB = 0.5
_VALUES_AT_ONCE = 1 << 21  # in the transforms of one batch of symbols


class Notch(NamedTuple):
    low: float  # in hertz from the band's centre
    high: float
    depth_db: float

    @property
    def edges(self) -> str:
        return f"{self.low / 1e6:g} to {self.high / 1e6:g} MHz"


def notches_of(design: "Design") -> list[Notch]:
    return [Notch(*each) for each in design.settings.get("notches") or ()]


def spectrum_frequencies(scenario: Scenario) -> NDArray[np.float64]:
    """The frequencies at which the definition samples the spectrum, in rising order."""
    points = _PER_SUBCARRIER * _OVERSAMPLING * scenario.fft_size
    return np.arange(-points // 2, points // 2) / _PER_SUBCARRIER - (band(scenario).span - 1) / 2


def _within(notch: Notch, frequencies: NDArray[Any], scenario: Scenario) -> NDArray[np.bool_]:
    hertz = frequencies * scenario.subcarrier_spacing
    return np.asarray((hertz >= notch.low) & (hertz <= notch.high))


def transmitted_spectra(grid: NDArray[Any], scenario: Scenario) -> Iterator[NDArray[np.float64]]:
    """Each group's power density at `spectrum_frequencies`, over its mean in the band.

    Each symbol is switched on with its prefix and off at its end. The symbols' powers add, whatever the framing is.
    """
    in_band, body = np.abs(spectrum_frequencies(scenario)) <= band(scenario).span / 2, _OVERSAMPLING * scenario.fft_size
    sent, count = (
        np.arange(-_OVERSAMPLING * scenario.cyclic_prefix, body) % body,
        max(_VALUES_AT_ONCE // len(in_band), 1),
    )
    for values, places in zip(grid, np.broadcast_to(positions(scenario), grid.shape), strict=True):
        power, scaled = np.zeros(len(in_band)), values / np.abs(values).max()
        for some in (slice(first, first + count) for first in range(0, scenario.symbols, count)):
            spectrum = np.zeros((len(scaled[some]), body), np.complex128)
            np.put_along_axis(spectrum, places[some], scaled[some], axis=1)
            power += np.fft.fftshift((np.abs(np.fft.fft(np.fft.ifft(spectrum)[:, sent], len(power))) ** 2).sum(axis=0))
        yield power / power[in_band].mean()


def _depths_db(
    notches: Sequence[Notch], spectra: Iterable[NDArray[np.float64]], frequencies: NDArray[np.float64], s: Scenario
) -> tuple[float, ...]:
    """Each notch's depth in the worst of these spectra, each of which is relative to its mean in the band."""
    masks = [_within(notch, frequencies, s) for notch in notches]
    densities = np.max([[power[mask].mean() for mask in masks] for power in spectra], axis=0)
    return tuple((-DB_PER_NEPER * np.log(densities + 1e-30)).tolist())


def depths_db(design: "Design") -> tuple[float, ...]:
    notches, s = notches_of(design), design.scenario
    return _depths_db(notches, transmitted_spectra(design.grid, s), spectrum_frequencies(s), s) if notches else ()


def warn_of_filled_notches(notches: Sequence[Notch], samples: NDArray[Any], scenario: Scenario) -> None:
    """Measures the notches in written samples, which have a row for each group and the rate of this scenario."""
    (first, span, _), body = band(scenario), scenario.fft_size
    if not (in_range := [x for x in notches if max(-x.low, x.high) <= sample_rate(scenario) / 2]):
        return
    size = 1 << max(2 * samples.shape[1], 4 * _PER_SUBCARRIER * body).bit_length()
    frequencies = (np.fft.fftfreq(size, 1 / body) - first - (span - 1) / 2 + body / 2) % body - body / 2
    in_band, powers = np.abs(frequencies) <= span / 2, (np.abs(np.fft.fft(row, size)) ** 2 for row in samples)
    spectra = (power / power[in_band].mean() for power in powers)
    for notch, found in zip(in_range, _depths_db(in_range, spectra, frequencies, scenario), strict=True):
        if found < notch.depth_db - _WRITTEN_TOLERANCE_DB:
            _checks.warn(
                f"the {notch.edges} notch is {found:.1f} dB deep in the written samples, and not {notch.depth_db:g} "
                "dB. A design meets that depth only for its own sample rate, framing and prefix, and before rounding"
            )


def _checked_notch(name: str, value: Any) -> Notch:
    if isinstance(value, str) or not isinstance(value, Iterable) or len(values := list(value)) != 3:
        raise TypeError(
            f"{name} must be (low, high, depth_db), not {_checks.brief(value)}. One notch is a list of one, such as "
            "[(2.4e6, 3.6e6, 50)]"
        )
    notch = Notch(*(_checks.number(f"{part} of {name}", x) for part, x in zip(Notch._fields, values, strict=True)))
    if notch.low >= notch.high:
        raise ValueError(f"{name} goes from {notch.low:g} to {notch.high:g} Hz, but its low edge must be the lower")
    if not 0 < notch.depth_db <= -LOWEST_LEVEL_DB:
        raise ValueError(
            f"depth_db of {name} is how far the notch must lie below the band, so it is from 0 to "
            f"{-LOWEST_LEVEL_DB:g}, such as 50, and not {notch.depth_db:g}"
        )
    return notch


def _checked(name: str, value: Any) -> tuple[Notch, ...] | None:
    if isinstance(value, str | dict) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be a list of (low, high, depth_db), not {_checks.brief(value)}")
    return tuple(_checked_notch(f"{name}[{i}]", each) for i, each in enumerate(value)) or None


def _check_request(request: "Request") -> None:
    s, units = request.scenario, "Its edges are in hertz from the band's centre"
    if request.options.phases:
        raise ValueError(
            "discrete sequences cannot have notches, since the error of rounding to the alphabet fills them. Use "
            "sequence='unimodular', or leave the notch's subcarriers out of subcarrier_indices, which gives about 15 dB"
        )
    frequencies, powers = positions(s) - (band(s).span - 1) / 2, np.abs(request.fdss) ** 2
    left = powers > 0
    for i, notch in enumerate(request.options.notches):
        if (width := notch.high - notch.low) < (least := s.subcarrier_spacing / _PER_SUBCARRIER):
            raise ValueError(f"notches[{i}] is {width:g} Hz wide, and needs at least {least:g}. {units}")
        if (furthest := max(-notch.low, notch.high)) > (most := _REACH * sample_rate(s)):
            raise ValueError(
                f"notches[{i}] reaches {furthest:g} Hz, and fft_size={s.fft_size} allows {most:g}. {units}, without "
                "the carrier"
            )
        inside = _within(notch, frequencies, s)
        if not (left := left & ~inside).any(axis=(-2, -1)).all():
            raise ValueError(f"the notches cover every subcarrier, which leaves no signal. {units}")
        share = (powers * inside).sum(axis=-1).mean(axis=-1).max() / powers.sum()
        allowed = max(width / s.subcarrier_spacing, 1) / band(s).span * 10 ** (-notch.depth_db / 10)
        if request.has_fixed_spectrum and share > _MAX_FIXED_REDUCTION * allowed:
            raise ValueError(
                f"unimodular cp-ofdm cannot change the power of the subcarriers in notches[{i}]. Use fdss='optimize', "
                "an fdss that is 0 there, sequence='free' or another waveform"
            )


NOTCHES = Limit(
    name="notches",
    sign=-1,
    check=_checked,
    check_request=_check_request,
    stored_as=lambda notches: {"notches": [list(each) for each in notches]},
    bounds=lambda design: design._notch_bounds,
    cure=f"Ask for a shallower or narrower notch, raise papr_limit_db or fft_size, or {MORE_FREEDOM}",
    per_design=False,
    flag="rows",
    flag_help="Each as low,high,depth_db, in Hz from the band's centre; the flag may be repeated",
)

# Written samples are measured with some resolution, and pulses that repeat have spectral lines. So the optimiser counts
# the power this far beyond each edge as the notch's.
_GUARD = 1 / 8
# Gauss-Legendre quadrature over panels of this width resolves the beat of two symbols up to `_LAG_CYCLES` cycles over a
# panel. Symbols that are further apart add their powers.
_PANEL, _NODES, _LAG_CYCLES = 2.0, 24, 10
_LEAST_EIGENVALUE = 0.01  # an axis that would fill less of the notch with all of a group's energy is left out
_SPARE_RANK = 64  # of the random sketch, beyond the notch's width within the band; the symbols' edges need about 20
# The power in the band is taken as the energy. That errs by about 4 dB over the span, and more for uneven spectra.
_LEAKAGE_DB_TIMES_SPAN = 10.0


def _kernels(span: int, frequencies: NDArray[np.float64], body: int, prefix: int) -> NDArray[np.complex128]:
    """Each bin's spectrum as (span, frequencies), for a symbol of unit energy with these numbers of samples."""
    offsets, length = np.arange(span)[:, None] - (span - 1) / 2 - frequencies, 1 + prefix / body
    amplitudes = math.sqrt(length) * np.sinc(offsets * length) / np.sinc(offsets / body)
    return np.asarray(amplitudes * np.exp(1j * np.pi * offsets * (body - 1 - prefix) / body))


class _Pairs(NamedTuple):
    """The distinct pairs of nearby symbols in one framing, with each symbol paired with itself too."""

    first: NDArray[np.int64]  # indices of spectra, which run over the kinds of prefix and then the grid's symbols
    second: NDArray[np.int64]
    beats: NDArray[np.complex64]  # (pairs, nodes): the phase that the time between the two gives
    weights: NDArray[np.float64]  # how often the pair occurs in either order, for each time that the grid is sent


def _pairs(frame: Framing, prefixes: list[int], symbols: int, nodes: NDArray[np.float64], longest: float) -> _Pairs:
    """Those less than `longest` bodies apart. The grid has `symbols` symbols, and the frame may repeat it."""
    count, body = len(frame.bodies), frame.scenario.fft_size
    index = np.searchsorted(prefixes, frame.prefixes) * symbols + np.arange(count) % symbols
    steps = range(min(math.ceil(longest), count))
    rows = np.hstack([[index[: count - n], index[n:], frame.bodies[n:] - frame.bodies[: count - n]] for n in steps])
    (first, second, lags), counts = np.unique(rows[:, rows[2] < longest * body], axis=1, return_counts=True)
    beats = np.exp(2j * np.pi * lags[:, None] / body * nodes).astype(np.complex64)
    return _Pairs(first, second, beats, counts * np.where(lags > 0, 2, 1) * symbols / count)


class _Ellipsoid:
    """One notch's quadratic form on the band's bins, scaled so that a group of unit energy may reach 1.

    The symbols' edges lie a fraction of a sample elsewhere in the written samples than in the definition, and NR makes
    some prefixes longer. Either would fill a deep notch, so the form is the mean of those of every such signal.

    Attributes:
        axes: The form's eigenvectors, as (span, rank). A grid times these gives its *coordinates*.
        eigenvalues: In falling order.
    """

    def __init__(self, notch: Notch, s: Scenario, symbols: int, guard: float = _GUARD) -> None:
        """`s` is the frame's scenario, and the grid has `symbols` symbols."""
        span, low, high = band(s).span, notch.low / s.subcarrier_spacing, notch.high / s.subcarrier_spacing
        scale, width = span * 10 ** (notch.depth_db / 10), high - low + 2 * guard
        points, weights = np.polynomial.legendre.leggauss(_NODES)
        panel = width / (panels := math.ceil(width / _PANEL))
        nodes = (low - guard + panel * (np.arange(panels)[:, None] + (points + 1) / 2)).ravel()
        weights = np.tile(weights, panels) * panel / 2 / (high - low)
        body = s.fft_size * math.ceil(2 * max(-low, high) / s.fft_size)  # the lowest rate that covers the notch
        frames = {frame.name: frame for frame in (framed(s, name, fft_size=body) for name in (None, "timed"))}.values()
        prefixes = sorted({int(each) for frame in frames for each in frame.prefixes})
        self._pairs = [_pairs(frame, prefixes, symbols, nodes, _LAG_CYCLES / panel) for frame in frames]

        defined = (every := spectrum_frequencies(s))[_within(notch, every, s)]
        _core.require_memory(64.0 * span * (len(defined) + len(prefixes) * len(nodes)), f"the {notch.edges} notch")
        factors = [_kernels(span, nodes, body, prefix) * np.sqrt(scale * weights) for prefix in prefixes]
        finer = _OVERSAMPLING * s.fft_size, _OVERSAMPLING * s.cyclic_prefix
        factors.append(_kernels(span, defined, *finer) * math.sqrt(scale / len(defined)))
        inside = max(min(high, span / 2) - max(low, -span / 2), 0)
        rank = math.ceil(inside * (1 + prefixes[-1] / body)) + _SPARE_RANK
        self.axes, self.eigenvalues = _principal_axes(np.hstack(factors) / math.sqrt(len(factors)), rank)
        *self._written, self._defined = ((self.axes.conj().T @ each).astype(np.complex64) for each in factors)

    def power(self, coordinates: NDArray[np.complex64]) -> NDArray[np.float64]:
        """The highest of the definition's figure and those of the written samples, from (B, D, K, rank) to (B, D).

        The carrier and the centring set the phases between written symbols, so each pair is taken at its worst phase.
        """
        found = [(np.abs(coordinates @ self._defined) ** 2).sum(axis=(2, 3), dtype=np.float64)]
        spectra = np.concatenate([coordinates @ factor for factor in self._written], axis=2)
        for first, second, beats, weights in self._pairs:
            products = (spectra.take(first, axis=2) * spectra.take(second, axis=2).conj() * beats).sum(axis=3)
            found.append((np.abs(products) * weights).sum(axis=2))
        return np.asarray(np.max(found, axis=0))


def _principal_axes(factor: NDArray[np.complex128], rank: int) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """The leading eigenvectors and eigenvalues of factor·factorᴴ, by a randomised SVD (Halko, Martinsson and Tropp)."""
    sketch = np.random.default_rng(0).normal(size=(factor.shape[1], min(rank, len(factor))))
    basis = np.linalg.qr(factor @ sketch)[0]
    axes, values, _ = np.linalg.svd(basis.conj().T @ factor, full_matrices=False)
    kept = max(int((values**2 > _LEAST_EIGENVALUE).sum()), 1)
    return basis @ axes[:, :kept], values[:kept] ** 2


def notch_bounds(design: "Design") -> list[Bound]:
    """Each notch's depth as defined. Where that is met, also the depth in the written samples at the worst phases."""
    s, bounds = among_new(design.scenario), []
    for notch, found in zip(notches_of(design), design.notch_depths_db, strict=True):
        bounds.append(Bound(f"{notch.edges} notch's", notch.depth_db, found))
        if found >= notch.depth_db:
            ellipsoid = _Ellipsoid(notch, s, s.symbols, guard=0)
            grid = unit_power(design.grid.reshape(s.groups, -1)).reshape(1, *design.grid.shape)
            coordinates = BandMap(s, HOST, ellipsoid.axes).forward(HOST.from_host(grid / math.sqrt(grid[0, 0].size)))
            written = notch.depth_db - DB_PER_NEPER * math.log(ellipsoid.power(coordinates).max() + 1e-30)
            label = f"{notch.edges} notch's (in the written samples)"
            bounds.append(Bound(label, notch.depth_db - _WRITTEN_TOLERANCE_DB, written))
    return bounds


# The penalty is this many times a stage's penalty on the PAPR, and rises with it. Ten times more costs several dB of
# level, and ten times less leaves a notch of 80 dB unfinished. AWSGNet has no stages, so its penalty is constant: the
# second figure times the span and the depth as a ratio.
_PENALTY_RATIO, _CONSTANT_PENALTY = 20.0, 0.002
# A notch's *price* (its shadow price) is its Lagrange multiplier, as the loss in dB for each factor of e in its power.
# It is about 1 where the depth can be met. Above the maximum the last stage relaxes its target, since an unreachable
# notch would otherwise make the design miss its other limits.
_LOW_PRICE, _MAX_PRICE = 0.5, 20.0
# A very deep notch needs more than the last stage's penalty. So the penalty grows in each round that ends this far from
# the ellipsoid at a low price.
_FAR_OUTSIDE_DB, _PENALTY_GROWTH = 3.0, 3.0
# While the PAPR alone is restored no multiplier is updated, so the aim is only this share of the usual one. After this
# many rounds above the maximum price for each group, a notch is out of reach. Its penalty is then lowered, so that the
# PAPR comes first.
_RESTORATION_AIM, _MAX_COSTLY_ROUNDS, _UNREACHABLE_PENALTY = 0.6, 4, 1e-3
# The distance is a maximum over one dual variable, which is searched on a geometric grid with this ratio. The grid
# reaches this factor beyond the reciprocals of the eigenvalues.
_DUAL_RATIO, _DUAL_REACH = 1.05, 1e3


class NotchMultipliers(NamedTuple):
    """All but the first are (B, D, notches)."""

    lagrange: NDArray[np.complex64]  # (B, D, K, notches, rank): one for each coordinate
    aim: NDArray[np.float64]  # the size of the ellipsoid, as a value of its form
    margin_db: NDArray[np.float64]  # inside the limit, which `aim` allows for; negative where it was relaxed
    penalty_factor: NDArray[np.float64]
    costly_rounds: NDArray[np.float64]  # of the last stages, that missed the limit at more than the maximum price


def _by_coordinate(values: Array) -> Array:
    """From (B, D, notches) to a shape that broadcasts to the coordinates'."""
    return values[:, :, None, :, None]


class NotchTerm(LimitTerm[NotchMultipliers]):
    """The mean over the groups of Σ penalty·distance², from their shifted coordinates to each notch's ellipsoid."""

    name, margin_db = "notches", 0.5

    def __init__(self, problem: "Problem") -> None:
        super().__init__(problem)
        s, frame, xp = problem.scenario, among_new(problem.first.frame or problem.first.scenario), problem.arrays.xp
        self._ellipsoids = [_Ellipsoid(notch, frame, s.symbols) for notch in problem.options.notches]
        self.limit_db, self._leakage = np.zeros(problem.count), 10 ** (_LEAKAGE_DB_TIMES_SPAN / band(s).span / 10)
        count, rank = len(self._ellipsoids), max(len(each.eigenvalues) for each in self._ellipsoids)
        axes, self._eigenvalues = np.zeros((band(s).span, count, rank), np.complex128), np.zeros((count, rank))
        for i, each in enumerate(self._ellipsoids):
            own = slice(len(each.eigenvalues))
            axes[:, i, own], self._eigenvalues[i, own] = each.axes, each.eigenvalues
        self._map = BandMap(s, problem.arrays, axes.reshape(len(axes), -1))
        self._shape = problem.count, s.groups, s.symbols, count, rank
        depths_db = np.array([notch.depth_db for notch in problem.options.notches])
        self._constant_penalty = _CONSTANT_PENALTY * band(s).span * 10 ** (depths_db / 10)
        least = 1 / _DUAL_REACH / max(self._eigenvalues.max(), 1)
        duals = np.append(0, least * _DUAL_RATIO ** np.arange(math.log(_DUAL_REACH / least, _DUAL_RATIO)))
        shares = 1 - 1 / (1 + duals[:, None] * self._eigenvalues[:, None, :])  # (notches, duals, rank)
        self._duals, self._shares = xp.asarray(duals), xp.asarray(np.ascontiguousarray(shares.mT))
        self._share_rows = problem.arrays.from_host(shares.reshape(-1, rank))
        self._first_rows = xp.asarray(np.arange(count) * len(duals))

    @staticmethod
    def applies(problem: "Problem") -> bool:
        return bool(problem.options.notches)

    def _coordinates(self, grid: Array) -> tuple[Array, Array]:
        """The coordinates of each group at unit energy, and the groups' norms."""
        xp = self._arrays.xp
        norms = xp.sqrt(xp.sum(xp.real(grid) ** 2 + xp.imag(grid) ** 2, axis=(2, 3)))[:, :, None, None]
        return xp.reshape(self._map.forward(grid) / norms, (grid.shape[0], *self._shape[1:])), norms

    def _distance(self, points: Array, aim: Array) -> tuple[Array, Array]:
        """The squared distance to each ellipsoid Σ λ·|z|² ≤ aim, and the vector from its nearest point.

        By duality the first is the maximum over μ ≥ 0 of Σ |z|²·μλ/(1 + μλ) − μ·aim, and the second is z·μλ/(1 + μλ).
        """
        xp = self._arrays.xp
        power = xp.astype(xp.sum(xp.real(points) ** 2 + xp.imag(points) ** 2, axis=2), xp.float64)
        values = (power[..., None, :] @ self._shares)[..., 0, :] - aim[..., None] * self._duals
        rows = xp.reshape(xp.argmax(values, axis=3) + self._first_rows, (-1,))
        shares = xp.reshape(xp.take(self._share_rows, rows, axis=0), power.shape)
        return xp.max(values, axis=3), points * shares[:, :, None, :, :]

    def _power(self, coordinates: NDArray[np.complex64]) -> NDArray[np.float64]:
        """Each notch's power, relative to its limit."""
        found = [each.power(coordinates[..., i, : len(each.eigenvalues)]) for i, each in enumerate(self._ellipsoids)]
        return np.asarray(np.stack(found, axis=2) * self._leakage + 1e-30)

    def estimated_over_db(self, grid: Array) -> NDArray[np.float64]:
        power = self._power(self._arrays.to_host(self._coordinates(grid)[0]))
        return DB_PER_NEPER * np.log(power.reshape(len(power), -1))

    def excess_db(self, levels: Levels, grid: Array) -> Any:
        """It grows with the cube of a large miss, so that a start with no notch at all cannot be the best design."""
        excess_db = super().excess_db(levels, grid)
        return excess_db + (excess_db / COST_PER_MISSED_DB) ** 3

    def start(self) -> NotchMultipliers:
        ones = np.ones((*self._shape[:2], self._shape[3]))
        return NotchMultipliers(np.zeros(self._shape, np.complex64), ones, ones * self.margin_db, ones, ones * 0)

    def updated(self, own: NotchMultipliers, stage: Stage, point: Point) -> tuple[NotchMultipliers, Any]:
        to_host, (penalty, shifts, aim) = self._arrays.to_host, self.prepared(own, stage)
        coordinates = self._coordinates(point.trace.grid)[0]
        beyond = self._distance(coordinates + shifts, aim)[1]
        lagrange, nearest = to_host(beyond * _by_coordinate(penalty)), to_host(coordinates + shifts - beyond)
        price, coordinates = np.real(lagrange * nearest.conj()).sum(axis=(2, 4)), to_host(coordinates)
        power, form = self._power(coordinates), (np.abs(coordinates) ** 2 * self._eigenvalues).sum(axis=(2, 4)) + 1e-30
        outside_db = DB_PER_NEPER * np.log(form / own.aim)

        last = stage.squared_excess and stage.floor_position >= 1
        kept = np.where(last & (outside_db > _FAR_OUTSIDE_DB), _MAX_PRICE / np.maximum(price, _MAX_PRICE), 1)
        slow = last & (outside_db > _FAR_OUTSIDE_DB) & (price < _LOW_PRICE)
        recovered_db = np.minimum(own.margin_db / 2 + self.margin_db, self.margin_db)
        tightened_db = own.margin_db + self.margin_db * (stage.tightening & (power > 1))
        margin_db = np.where(own.margin_db < self.margin_db, recovered_db, tightened_db)
        margin_db = np.where(price > _MAX_PRICE, own.margin_db - outside_db * (1 - kept), margin_db)
        updated = NotchMultipliers(
            (lagrange * _by_coordinate(kept)).astype(np.complex64),
            form / power * 10 ** (-margin_db / 10),
            margin_db,
            own.penalty_factor * np.where(slow, _PENALTY_GROWTH, 1),
            own.costly_rounds + (last & (price > _MAX_PRICE) & (power > 1)),
        )
        return updated, True

    def prepared(self, own: NotchMultipliers, stage: Stage) -> tuple[Array, Array, Array]:
        usual = _PENALTY_RATIO * stage.papr_penalty if stage.squared_excess else self._constant_penalty
        arrays, penalty = self._arrays, usual * own.penalty_factor
        shifts, aim = own.lagrange / _by_coordinate(penalty), own.aim
        if stage.envelope_only and stage.squared_excess:  # the levels are not in this stage's loss
            out_of_reach = (own.costly_rounds.mean(axis=1, keepdims=True) >= _MAX_COSTLY_ROUNDS).any(2, keepdims=True)
            penalty = penalty * np.where(out_of_reach, _UNREACHABLE_PENALTY, 1)
            shifts, aim = np.zeros_like(shifts), aim * _RESTORATION_AIM
        return arrays.from_host(penalty), arrays.from_host(shifts), arrays.xp.asarray(aim)

    def evaluate(self, trace: Trace, prepared: tuple[Array, Array, Array]) -> Contribution:
        xp, (penalty, shifts, aim), grid = self._arrays.xp, prepared, trace.grid
        (coordinates, norms), weights = self._coordinates(grid), penalty / grid.shape[1]
        squares, beyond = self._distance(coordinates + shifts, aim)
        by_coordinates = beyond * _by_coordinate(2 * weights)
        radial = xp.sum(xp.real(by_coordinates * xp.conj(coordinates)), axis=(2, 3, 4))[:, :, None, None]
        by_grid = (self._map.adjoint(by_coordinates, grid.shape) - grid * (radial / norms)) / norms
        return Contribution(xp.sum(weights * squares, axis=(1, 2)), Gradients(by_grid))
