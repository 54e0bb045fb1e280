"""`audit`: a design's levels on finer grids, after quantisation and through a real radio, and its spectral ripple."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._design.design import Design
from .._io.samples import adjacent_leakage, to_integers
from .._scenario.existing import among_new
from .._scenario.geometry import band, first_sidelobe, positions, window_weights, zone_masks
from .._scenario.patterns import on_band, oversampled, receiver_weights, resized
from .._scenario.scenario import Scenario, sample_rate
from .._score.metrics import Metrics, metrics_table
from .._score.scorer import measure
from .._signal.framing import framed, packed, unit_power
from .._tables import ShownAsTable, Table
from ._radio import IDEAL_RADIO, Amplifier, Radio, bodies_of, oscillator, transmitted

_BITS = 8, 12, 16
_HEADROOM_DB = 3.0  # from the highest peak to full scale, when the samples are quantised
_BACKOFFS_DB = 9.0, 6.0, 3.0, 0.0  # of the amplifier


class TwoLevels(NamedTuple):
    apsl_db: float
    cpsl_db: float


def _on_bins(values: NDArray[np.complex128], scenario: Scenario, bins: int) -> NDArray[np.complex128]:
    """From (D, K, M) pilots to this many bins from the band's lowest, with zeros between."""
    spectra = np.zeros((*values.shape[:2], bins), np.complex128)
    np.put_along_axis(spectra, np.broadcast_to(positions(scenario), values.shape), values, axis=2)
    return spectra


class _RadioScorer:
    """Scores what a radio transmits through the receivers' filters, which are made for the clean pilots.

    A radio also puts power on the band's unused bins, so every bin of the band is scored.
    """

    def __init__(self, design: Design) -> None:
        design = replace(design, scenario=oversampled(design.scenario))
        s, (first, span, _) = among_new(design.scenario), band(design.scenario)
        self._design, self._bins, self._rng = design, np.arange(first, first + span), np.random.default_rng(0)
        window = window_weights(s).get("range_window")
        self._scenario = replace(
            s,
            subcarriers=span,
            subcarrier_indices=tuple(self._bins),
            sidelobe_start=first_sidelobe(s),
            range_window=None if window is None else tuple(window),
            network=None,
        )
        self._filters = _on_bins(design.grid if design.filter is None else design.filter, s, span)

    def _grid(self, radio: Radio) -> NDArray[np.complex128]:
        s, rows = self._design.scenario, []
        for group in range(s.groups):
            bodies = transmitted(bodies_of(self._design, [group])[0], radio)
            phases = np.resize(oscillator(radio, bodies.size, sample_rate(s), self._rng), bodies.shape)
            rows.append(np.fft.fft(bodies * phases)[:, self._bins % s.fft_size])
        return np.array(rows)

    def __call__(self, radio: Radio) -> TwoLevels:
        found = measure(sent := self._grid(radio), self._scenario, filters=self._filters * (sent != 0))
        return TwoLevels(found.apsl_db, found.cpsl_db)


def _levels_through(design: Design, radio: Radio) -> tuple[TwoLevels, dict[float, TwoLevels], dict[str, TwoLevels]]:
    """The levels through the whole radio, its amplifier alone at each back-off, and each other impairment alone."""
    levels, amplifier = _RadioScorer(design), radio.amplifier or Amplifier()
    by_backoff = {db: levels(replace(IDEAL_RADIO, amplifier=replace(amplifier, backoff_db=db))) for db in _BACKOFFS_DB}
    faults: dict[str, dict[str, Any]] = {
        "phase noise": {"phase_noise_dbc": radio.phase_noise_dbc},
        "image": {"image_db": radio.image_db},
    }
    return (
        levels(radio),
        by_backoff,
        {name: levels(replace(IDEAL_RADIO, **fault)) for name, fault in faults.items() if None not in fault.values()},
    )


@dataclass(frozen=True, repr=False)
class Audit(ShownAsTable):
    """What `audit` returns. Every figure is in dB, and is that of the worst group.

    Attributes:
        design_grid: The design's own metrics.
        fine_grid: The same over the same zone, on finer grids of delay, Doppler shift and time.
        quantized: By number of bits, after rounding the samples with their peak 3 dB below full scale. The ACLR is
            that of the frame as it is exported, and NaN if the sample rate does not reach the adjacent channel.
        integrated_sidelobes_db: The zero-Doppler auto-AF's energy outside the main lobe, over that inside it.
        ripple_db: The strongest subcarrier's power over the weakest's, each summed over the K symbols.
        estimation_loss_db: The rise in the noise of a least-squares channel estimate, against flat pilots of the same
            energy, when the K symbols are combined.
        symbol_estimation_loss_db: The same when each symbol is used alone.
        radio: With a `Radio`, the `apsl_db` and the `cpsl_db` when it sends the design. The receivers correlate with
            the clean pilots or with the design's filter, and reject nothing.
        backoff: The same through its amplifier alone, by the back-off in dB.
        floors: The same through its "phase noise" alone and its "image" alone, which no back-off lowers.
    """

    design_grid: Metrics
    fine_grid: Metrics
    quantized: dict[int, Metrics]
    integrated_sidelobes_db: float
    ripple_db: float
    estimation_loss_db: float
    symbol_estimation_loss_db: float
    radio: TwoLevels | None = None
    backoff: dict[float, TwoLevels] = field(default_factory=dict)
    floors: dict[str, TwoLevels] = field(default_factory=dict)

    def _table(self) -> Table:
        rows = {"the design's grid": self.design_grid, "a finer grid": self.fine_grid}
        rows |= {f"{bits}-bit IQ": found for bits, found in self.quantized.items()}
        footer = (
            f"Integrated sidelobes: {self.integrated_sidelobes_db:.2f} dB\n"
            f"Ripple of the spectrum: {self.ripple_db:.2f} dB\n"
            f"Loss in least-squares channel estimation: {self.estimation_loss_db:.2f} dB over the frame, "
            f"{self.symbol_estimation_loss_db:.2f} dB symbol by symbol"
        )
        if self.radio:
            cases = {"the radio": self.radio} | {
                f"its amplifier at {db:g} dB of back-off": each for db, each in self.backoff.items()
            }
            cases |= {f"its {name} alone": each for name, each in self.floors.items()}
            footer += f"\n{Table(['through', 'APSL dB', 'CPSL dB'], [[name, *each] for name, each in cases.items()])}"
        return metrics_table(rows)._replace(footer=footer)


def _fine(design: Design, factor: int) -> Metrics:
    """The metrics on grids of delay, Doppler shift and time that are `factor` times finer."""
    s = oversampled(design.scenario)
    return measure(
        design.grid,
        replace(resized(s, factor * s.fft_size), doppler_bins=factor * (s.doppler_bins - 1) + 1),
        filters=design.filter,
    )


def _rounded(samples: NDArray[np.complex128], bits: int) -> NDArray[np.complex128]:
    return to_integers(samples * (10 ** (-_HEADROOM_DB / 20) / np.abs(samples).max()), bits)


def _quantized(design: Design, bits: int) -> Metrics:
    """The metrics after rounding. Its noise fills all N bins, so all count, unless a range window drops them."""
    s, (first, span, _) = among_new(design.scenario), band(design.scenario)
    frame, rounded = framed(s), _rounded(packed(s, 0).samples(design.grid), bits)
    aclr_db, _ = adjacent_leakage(_rounded(frame.samples(design.grid), bits), frame)
    spectra = np.roll(np.fft.fft(rounded.reshape(s.groups, s.symbols, s.fft_size)), -first, axis=2)
    window = window_weights(s).get("range_window")
    weights = None if window is None else tuple(np.pad(window, (0, s.fft_size - span)))
    whole = replace(
        oversampled(s),
        subcarriers=s.fft_size,
        subcarrier_indices=tuple(range(first, first + s.fft_size)),
        sidelobe_start=first_sidelobe(oversampled(s)),
        range_window=weights,
        oversampling=1,
        carrier_frequency=None,
        network=None,
    )
    filters = None if design.filter is None else _on_bins(design.filter, s, s.fft_size) * (spectra != 0)
    metrics = measure(spectra, whole, filters=filters)
    return replace(
        metrics,
        mainlobe_width=metrics.mainlobe_width * s.subcarriers / s.fft_size,
        aclr_db=math.nan if aclr_db is None else aclr_db,
        mainlobe_cells=metrics.mainlobe_width * span / s.fft_size,
    )


def _worst_db(above: NDArray[Any], below: NDArray[Any] | float = 1.0) -> float:
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(np.max(above / below)))


def audit(design: Design, oversampling: int = 4, *, radio: Radio | None = None) -> Audit:
    """Checks a design between the points of its grid, after rounding to integers, and as a communication pilot.

    Args:
        design: Any design, with its scenario's pattern and windows.
        oversampling: How many times finer the grids of delay, Doppler shift and time are; 2 or more.
        radio: A `Radio`, through which the levels are given too.

    Returns:
        The figures, in dB: `design_grid`, `fine_grid` and `quantized[bits]` are `Metrics`; `integrated_sidelobes_db`,
        `ripple_db`, `estimation_loss_db` and `symbol_estimation_loss_db` are numbers for the worst group. With a
        radio, `radio`, `backoff[db]` and `floors[name]` each have an `apsl_db` and a `cpsl_db`.

    Raises:
        ValueError: If `oversampling` is below 2.

    Examples:
        >>> found = radar.audit(gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2)))
        >>> round(found.integrated_sidelobes_db, 1), abs(found.ripple_db) < 1e-9
        (-9.7, True)
    """
    s = oversampled(_checks.instance("design", design, Design).scenario)
    fine = _fine(design, _checks.integer("oversampling", oversampling, 2))
    power = np.abs(unit_power(design.grid.reshape(s.groups, -1)).reshape(design.grid.shape)) ** 2
    uses = on_band(np.ones(power.shape), s)
    combined = np.ma.masked_array(on_band(power, s), uses == 0)
    gains = power * receiver_weights(s)
    if design.filter is not None:
        gains = gains * np.divide(design.filter, design.grid, out=np.zeros_like(design.grid), where=power > 0).conj()
    cut = np.abs(np.fft.fft(_on_bins(gains, s, band(s).span).sum(axis=1), s.fft_size)) ** 2
    zone, lobe, _ = zone_masks(s)
    with np.errstate(divide="ignore"):
        noise = np.sum(1 / combined.filled(np.inf), axis=1) / np.sum((uses > 0) / np.maximum(uses, 1), axis=1)
        symbol_noise = np.mean(1 / power, axis=(1, 2))
    through = () if radio is None else _levels_through(design, _checks.instance("radio", radio, Radio))
    return Audit(
        **dict[str, Any](zip(("radio", "backoff", "floors"), through, strict=False)),
        design_grid=design.metrics,
        fine_grid=fine,
        quantized={bits: _quantized(design, bits) for bits in _BITS},
        integrated_sidelobes_db=_worst_db(cut[:, zone & ~lobe].sum(1), cut[:, lobe].sum(1)),
        ripple_db=_worst_db(combined.max(axis=1), combined.min(axis=1)),
        estimation_loss_db=_worst_db(noise),
        symbol_estimation_loss_db=_worst_db(symbol_noise),
    )
