"""A station's hardware, and what it does to the signal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._design.design import Design
from .._scenario.existing import existing_of
from .._scenario.geometry import band, frequencies
from .._scenario.scenario import Scenario
from .._signal.framing import unit_power

LOUDEST_DB = 300
PHASE_NOISE_CORNER = 1e5  # in hertz; above this offset, the phase noise falls by 20 dB a decade
_THERMAL_DBM = -174.0  # thermal noise in one hertz at 290 K
# The values that each field of a real radio can have.
_RANGES = {
    "power_dbm": (-60, 98),
    "gain_db": (-30, 60),
    "noise_figure_db": (0, 60),
    "isolation_db": (0, LOUDEST_DB),
    "backoff_db": (-20, LOUDEST_DB),
    "image_db": (-LOUDEST_DB, -3),
    "phase_noise_dbc": (-LOUDEST_DB, -65),
    "carrier_error": (0, 1e-4),
}
_REQUIRED = ("power_dbm", "gain_db", "noise_figure_db")
_MOST_ANTENNAS = 256


@dataclass(frozen=True, kw_only=True)
class Amplifier:
    """Rapp's model, y = x/(1 + |x|^2p)^(1/2p), which saturates at unit power.

    Attributes:
        backoff_db: How far the input's mean power is below saturation. By default the design's own frame PAPR, which
            puts its highest peak at saturation.
        smoothness: p, which is above 0. A higher value is closer to a hard limiter.

    Examples:
        >>> radar.Scene(amplifier=radar.Amplifier(backoff_db=3)).amplifier
        Amplifier(backoff_db=3, smoothness=3.0)
    """

    backoff_db: float | None = None
    smoothness: float = 3.0

    def __post_init__(self) -> None:
        _checks.positive("smoothness", self.smoothness)
        if self.backoff_db is not None and abs(_checks.number("backoff_db", self.backoff_db)) > LOUDEST_DB:
            raise ValueError(f"backoff_db must be within ±{LOUDEST_DB}, not {self.backoff_db}")


@dataclass(frozen=True, kw_only=True)
class Radio:
    """Every station's hardware, for `coverage`, a `Scene` and `audit`. None turns an impairment off.

    Attributes:
        power_dbm: The mean transmit power during the pilots. A station's own power in its network overrides this.
        gain_db: The gain of the transmitting antenna and of each receiving one, if the design has no network.
        noise_figure_db: The noise figure of each receiver.
        isolation_db: The isolation from a station's transmitter to its own receiver.
        backoff_db: How far the mean input power is below saturation, in a Rapp amplifier of smoothness 3.
        image_db: The level of the IQ image, in the transmitter and in each receiver.
        phase_noise_dbc: The phase noise in dBc/Hz, up to 100 kHz from the carrier. It then falls by 20 dB a decade. A
            site has one oscillator.
        carrier_error: The largest frequency error at each site, as a share of the carrier. The site's sample clock is
            off by the same share.
        antennas: The number of receiving antennas, with half a wavelength between them.
        amplifier: An `Amplifier`, in place of `backoff_db`.
        rows: The number of level rows in which the antennas lie. The channels go row by row from the bottom.

    Raises:
        ValueError: If a value is one that no radio has.

    Examples:
        >>> radar.Radio(antennas=4, phase_noise_dbc=None).power_dbm
        46.0
    """

    power_dbm: float = 46.0
    gain_db: float = 17.0
    noise_figure_db: float = 5.0
    isolation_db: float | None = 80.0
    backoff_db: float | None = 7.0
    image_db: float | None = -45.0
    phase_noise_dbc: float | None = -100.0
    carrier_error: float | None = 0.05e-6
    antennas: int = 1
    amplifier: Amplifier | None = None
    rows: int = 1

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None or name in _REQUIRED:
                object.__setattr__(self, name, value := _checks.number(name, value))
                if not low <= value <= high:
                    raise ValueError(
                        f"a radio's {name} is from {low:g} to {high:g}, such as {getattr(Radio, name):g}, not {value:g}"
                    )
        object.__setattr__(self, "antennas", _checks.integer("antennas", self.antennas, 1))
        if self.antennas > _MOST_ANTENNAS:
            raise ValueError(f"antennas must be at most {_MOST_ANTENNAS}, not {self.antennas}")
        object.__setattr__(self, "rows", _checks.integer("rows", self.rows, 1))
        if self.antennas % self.rows:
            raise ValueError(f"rows must divide the {self.antennas} antennas into equal rows, and is {self.rows}")
        if self.amplifier is not None:
            _checks.instance("amplifier", self.amplifier, Amplifier)


IDEAL_RADIO = Radio(isolation_db=None, backoff_db=None, image_db=None, phase_noise_dbc=None, carrier_error=None)


def from_db(db: float | None) -> float:
    """The power ratio, which is 0 for an impairment that is turned off."""
    return 0.0 if db is None else float(10 ** (db / 10))


def noise_density(radio: Radio) -> float:
    """The thermal noise's power spectral density, in mW/Hz."""
    return from_db(_THERMAL_DBM + radio.noise_figure_db)


def phase_density(radio: Radio, hertz: Any) -> Any:
    """The phase noise's power spectral density at these offsets from the carrier, in rad²/Hz."""
    return from_db(radio.phase_noise_dbc) / (1 + (hertz / PHASE_NOISE_CORNER) ** 2)


def oscillator(radio: Radio, count: int, rate: float, rng: np.random.Generator) -> Any:
    """exp(jφ) for `count` samples, where the phase noise φ is a first-order autoregressive process."""
    from scipy.signal import lfilter

    if radio.phase_noise_dbc is None:
        return 1.0
    pole = math.exp(-2 * math.pi * PHASE_NOISE_CORNER / rate)
    variance = math.pi * PHASE_NOISE_CORNER * phase_density(radio, 0)
    steps = rng.normal(0, math.sqrt(variance * (1 - pole**2)), count)
    return np.exp(1j * lfilter([1], [1, -pole], steps, zi=[rng.normal(0, math.sqrt(variance))])[0])


def lowest_frequency(s: Scenario) -> int:
    """The lowest of the N bins that are centred on the band, since spectral regrowth lies on both sides of it."""
    return band(s).first + band(s).span // 2 - s.fft_size // 2


def groups_on_air(design: Design) -> int:
    """The number of groups that transmit: the design's own, and then any existing ones."""
    return design.scenario.groups + len(design.settings.get("existing", ()))


def bodies_of(design: Design, groups: Sequence[int]) -> NDArray[np.complex128]:
    """The symbols without prefixes, as (groups, K, N) at unit mean power. The groups may be existing ones."""
    s, existing = design.scenario, existing_of(design.settings)
    spectra = np.zeros((len(groups), s.symbols, s.fft_size), np.complex128)
    own_bins = np.broadcast_to(frequencies(s), design.grid.shape)
    for spectrum, group in zip(spectra, groups, strict=True):
        if existing is None or (older := group - s.groups) < 0:
            values, bins = design.grid[group], own_bins[group]
        else:
            values, bins = existing.grid[older], own_bins[0] if existing.bins is None else existing.bins[older]
        np.put_along_axis(spectrum, bins % s.fft_size, values / np.abs(values).max(), axis=1)
    return unit_power(np.fft.ifft(spectra).reshape(len(groups), -1)).reshape(spectra.shape)


def amplified(bodies: NDArray[np.complex128], amplifier: Amplifier | None) -> tuple[NDArray[np.complex128], float]:
    """The output of a Rapp amplifier that saturates at 1, and the factor by which the input was backed off."""
    if amplifier is None:
        return bodies, 1.0
    backoff = np.abs(bodies).max() if amplifier.backoff_db is None else 10 ** (amplifier.backoff_db / 20)
    bodies, order = bodies / backoff, 2 * amplifier.smoothness
    return bodies * np.exp(-np.logaddexp(0, order * np.log(np.abs(bodies) + 1e-300)) / order), float(backoff)


def transmitted(bodies: NDArray[np.complex128], radio: Radio) -> NDArray[np.complex128]:
    """The symbols after the IQ mixer and the amplifier, scaled to a small-signal gain of 1."""
    amplifier = radio.amplifier or (None if radio.backoff_db is None else Amplifier(backoff_db=radio.backoff_db))
    sent, backoff = amplified(bodies + math.sqrt(from_db(radio.image_db)) * bodies.conj(), amplifier)
    return sent * backoff


def spectra_of(bodies: NDArray[np.complex128], s: Scenario) -> NDArray[np.complex128]:
    """Each symbol's spectrum, with the bins in order from `lowest_frequency` up."""
    return np.roll(np.fft.fft(bodies, norm="ortho"), -lowest_frequency(s), axis=-1)
