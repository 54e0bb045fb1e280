"""Scenes, and the samples that a receiver gets from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .. import _checks, _core
from .._design.design import Design
from .._scenario.geometry import SPEED_OF_LIGHT, check_group, hertz_per_velocity, metres_per_sample
from .._scenario.scenario import carrier_of, native, sample_rate
from ._radio import (
    LOUDEST_DB,
    Amplifier,
    Radio,
    amplified,
    bodies_of,
    groups_on_air,
    lowest_frequency,
    noise_density,
    oscillator,
    ratio,
    spectra_of,
    transmitted,
)
from ._surroundings import CLUTTER_DB, REFLECTION_DEGREES, REFLECTION_SECONDS, Site, Surroundings, steering


@dataclass(frozen=True, kw_only=True)
class Target:
    """A point reflector, whose phase is drawn afresh for each frame.

    Attributes:
        range: In metres.
        velocity: In metres per second; positive if it recedes.
        snr_db: At the matched filter's output, for a transmitter of unit mean power and an echo within the prefix.
        range_spread: Up to this many metres are added to the range, drawn afresh for each frame.
        rcs: The radar cross-section in square metres, in place of `snr_db`. It needs a scene with a `Radio`.
        azimuth: In degrees clockwise from the station's own.

    Raises:
        ValueError: If a range is negative or a value is not finite.

    Examples:
        >>> radar.Target(range=500, velocity=-15, rcs=0.01, azimuth=20)
        Target(range=500.0, velocity=-15.0, snr_db=20.0, range_spread=0.0, rcs=0.01, azimuth=20.0)
    """

    range: float
    velocity: float = 0.0
    snr_db: float = 20.0
    range_spread: float = 0.0
    rcs: float | None = None
    azimuth: float = 0.0

    def __post_init__(self) -> None:
        for name in ("range", "velocity", "snr_db", "range_spread", "azimuth"):
            object.__setattr__(self, name, value := _checks.number(name, getattr(self, name)))
            if name.startswith("range") and value < 0:
                raise ValueError(f"{name} must be 0 or more metres, not {value:g}")
        if self.rcs is not None:
            object.__setattr__(self, "rcs", _checks.positive("rcs", self.rcs))
        if abs(self.snr_db) > LOUDEST_DB:
            raise ValueError(f"snr_db must be within ±{LOUDEST_DB}, not {self.snr_db:g}")


@dataclass(frozen=True, kw_only=True)
class Interferer(Target):
    """Another group of the set, which arrives as an echo of this range, velocity and strength would.

    Attributes:
        group: By default any but the receiver's own, drawn afresh for each frame. Existing groups follow the new ones.

    Examples:
        >>> radar.Scene(interferers=[radar.Interferer(range=200, snr_db=40, group=1)]).interferers[0].group
        1
    """

    group: int | None = None


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What one frame meets between the transmitter and the receiver.

    Attributes:
        carrier_frequency: In hertz. By default the design's, or else 28e9.
        targets: A list of `Target`.
        interferers: A list of `Interferer`.
        amplifier: The transmitter's `Amplifier`. By default it is linear.
        noise: Whether white noise of unit power is added to each sample.
        radio: A `Radio`. The station then also hears its own leakage, the ground and the rest of its network, all at
            their true strengths and through that radio's faults.
        clutter_db: With a radio, the ground's radar cross-section for each square metre. None for no ground.

    Raises:
        TypeError: If a list holds something else.

    Examples:
        >>> len(radar.Scene(carrier_frequency=3.5e9, targets=[radar.Target(range=60), radar.Target(range=95)]).targets)
        2
    """

    carrier_frequency: float = _checks.unset(28e9)
    targets: Sequence[Target] = ()
    interferers: Sequence[Interferer] = ()
    amplifier: Amplifier | None = None
    noise: bool = True
    radio: Radio | None = None
    clutter_db: float | None = CLUTTER_DB

    def __post_init__(self) -> None:
        _checks.carrier(self.carrier_frequency)
        for name, kind in (("targets", Target), ("interferers", Interferer)):
            given = getattr(self, name)
            if not isinstance(given, list | tuple) or any(type(item) is not kind for item in given):
                raise TypeError(f"{name} must be a list of radar.{kind.__name__}, not {_checks.brief(given)}")
            object.__setattr__(self, name, tuple(given))
        if self.amplifier is not None and not isinstance(self.amplifier, Amplifier):
            raise TypeError(f"amplifier must be a radar.Amplifier, not {_checks.brief(self.amplifier)}")
        if self.clutter_db is not None:
            _checks.number("clutter_db", self.clutter_db)
        if self.radio is not None:
            _checks.instance("radio", self.radio, Radio)
            if self.amplifier is not None:
                raise ValueError("a scene with a radio has that radio's amplifier; give it as Radio(amplifier=...)")
        elif any(each.rcs is not None for each in (*self.targets, *self.interferers)):
            raise ValueError("a target's rcs needs a scene with a radio, which gives the power and the noise")


def sent_spectra(design: Design, amplifier: Amplifier | None) -> NDArray[np.complex128]:
    """What leaves the amplifier, as (groups, K, N) from `lowest_frequency` up. Any existing groups come last."""
    return spectra_of(amplified(bodies_of(design, range(groups_on_air(design))), amplifier)[0], design.scenario)


def drawn_paths(
    scene: Scene, design: Design, groups: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.float64]:
    """For a frame of each of `groups`, each path's source, delay, shift and the two parts of its gain."""
    s, on_air = design.scenario, groups_on_air(design)
    paths, count = np.zeros((len(groups), len(scene.targets) + len(scene.interferers), 5)), len(groups)
    for path, drawn in zip((*scene.targets, *scene.interferers), paths.transpose(1, 2, 0), strict=True):
        drawn[0], drawn[1] = groups, (path.range + rng.uniform(0, path.range_spread, count)) / metres_per_sample(s)
        if isinstance(path, Interferer) and path.group is not None:
            drawn[0] = check_group("an interferer's group", path.group, s, on_air)
        elif isinstance(path, Interferer) and on_air > 1:
            drawn[0] = (groups + rng.integers(1, on_air, count)) % on_air
        elif isinstance(path, Interferer):
            raise ValueError("an interferer sends another group of the set, and this design has only one")
        gain = 10 ** (path.snr_db / 20) / np.sqrt(s.symbols * s.fft_size) * np.exp(2j * np.pi * rng.random(count))
        drawn[2], drawn[3], drawn[4] = path.velocity * hertz_per_velocity(scene.carrier_frequency), gain.real, gain.imag
    return paths


def _through(
    radio: Radio, design: Design, scene: Scene, group: int, rng: np.random.Generator
) -> NDArray[np.complex128]:

    s, world = design.scenario, Surroundings(design, radio, scene.carrier_frequency, scene.clutter_db)
    air, station = Air(design, radio, world, rng), group if s.network else 0
    air.add_own_site(station, group)
    air.add_sites(station, world.sites(station))
    paths = drawn_paths(scene, design, np.array([group]), rng)[0]
    for each, (source, delay, shift, *parts) in zip((*scene.targets, *scene.interferers), paths, strict=True):
        gain = complex(*parts)
        if each.rcs is not None:
            power = world.echo(station, delay * metres_per_sample(s), each.azimuth, each.rcs) / air.unit
            gain *= float(np.sqrt(power)) / abs(gain)
        air.add_echo(int(source), delay, shift, gain * steering(radio.antennas, each.azimuth))
    return air.received(scene.noise)


def simulate(design: Design, scene: Scene, *, group: int | str = 0, seed: int = 0) -> NDArray[np.complex128]:
    """The samples of one frame, as `range_velocity_map` takes them, when one group is sent into a scene.

    Each path adds g·x(t − 2·range/c)·exp(j2π·f·t), with f = −2·velocity·carrier_frequency/c and a random phase in g.

    Args:
        design: What is sent, with each symbol at its own time.
        scene: The targets, the interferers, the noise, and the amplifier or the whole radio.
        group: The group that is sent, counted from 0, or its station's name.
        seed: For the noise, the phases and the ranges that are drawn.

    Returns:
        Complex samples at N·Δf a second, from the start of the first prefix to the end of the last symbol.
        With several antennas there is a column for each, as `receive` takes them with `array=True`.

    Raises:
        ValueError: If the design does not have the group, or the group of an interferer.
        TypeError: If `design` or `scene` is something else.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> radar.simulate(design, radar.Scene(targets=[radar.Target(range=60)])).shape
        (8768,)
    """
    s = _checks.instance("design", design, Design).scenario
    if not isinstance(scene, Scene):
        raise TypeError(f"scene must be a radar.Scene, not {_checks.brief(scene)}")
    rng = np.random.default_rng(_checks.integer("seed", seed, 0))
    groups, count = np.array([check_group("group", group, s)]), _core.frame_extent(native(s))
    if isinstance(scene.carrier_frequency, _checks.Unset) and s.carrier_frequency:
        scene = replace(scene, carrier_frequency=s.carrier_frequency)
    carrier_of(s, scene.carrier_frequency)
    if scene.radio is not None:
        return _through(scene.radio, design, scene, int(groups[0]), rng)
    _core.require_memory(64.0 * count, "the samples of this frame")
    samples = (rng.normal(0, 0.5**0.5, 2 * count) if scene.noise else np.zeros(2 * count)).view(np.complex128)
    spectra = sent_spectra(design, scene.amplifier)
    for source, delay, shift, *gain in drawn_paths(scene, design, groups, rng)[0]:
        _core.add_echo(native(s), spectra[int(source)], lowest_frequency(s), delay, shift, complex(*gain), samples)
    return samples


class Air:
    """Thermal noise has unit power in each sample. Arrays of samples have the antennas first."""

    def __init__(self, design: Design, radio: Radio, world: Surroundings, rng: np.random.Generator) -> None:
        s = design.scenario
        self._design, self._radio, self._world, self._rng, self._rate = design, radio, world, rng, sample_rate(s)
        self.count = _core.frame_extent(native(s))
        self._size = fft.next_fast_len(self.count + s.fft_size)
        _core.require_memory(16.0 * self._size * (2 * radio.antennas + 8), "the samples of this frame")
        self.unit = noise_density(radio) * self._rate  # milliwatts
        middle = (lowest_frequency(s) + s.fft_size // 2) * s.subcarrier_spacing
        self._hertz = (
            (fft.fftfreq(self._size, 1 / self._rate) - middle + self._rate / 2) % self._rate + middle - self._rate / 2
        )
        self._own = oscillator(radio, self._size, self._rate, rng)
        self.heard = np.zeros((radio.antennas, self._size), np.complex128)

    def _phases(self, *shape: int) -> NDArray[np.complex128]:
        return np.asarray(np.exp(2j * np.pi * self._rng.random(shape)))

    def sent(self, group: int, delay: float = 0.0, shift: float = 0.0) -> NDArray[np.complex128]:
        """At about unit power. The delay is in samples, and the shift in hertz."""
        s, samples = self._design.scenario, np.zeros(self._size, np.complex128)
        spectra = spectra_of(transmitted(bodies_of(self._design, [group]), self._radio), s)[0]
        _core.add_echo(native(s), spectra, lowest_frequency(s), delay, shift, 1, samples)
        return samples

    def add(self, samples: NDArray[np.complex128], gains: Any) -> None:
        """`samples` are as they arrive, before the receiver's own oscillator."""
        for row, gain in zip(self.heard, np.ravel(gains), strict=True):
            row += gain * samples

    def add_own_site(self, station: int, group: int) -> None:
        """The leakage, the ground and the other sectors, all on the receiver's own oscillator."""
        antennas, world, step = self._radio.antennas, self._world, SPEED_OF_LIGHT / 2 / self._rate
        metres, azimuths, powers = world.ground(station, step)
        taps = np.zeros((antennas, round(metres[-1] / step) + 1), np.complex128)
        taps[:, np.rint(metres / step).astype(int)] = (
            (np.sqrt(powers) * self._phases(*powers.shape)) @ steering(antennas, azimuths)
        ).T
        leaked = 0 if self._radio.isolation_db is None else world.powers[station] * ratio(-self._radio.isolation_db)
        taps[:, 0] = math.sqrt(leaked) * self._phases(antennas)
        spectrum = fft.fft(self.sent(group) * self._own) / math.sqrt(self.unit)
        for row, own in zip(self.heard, taps, strict=True):
            row += fft.ifft(spectrum * fft.fft(own, self._size))
        for other, power in zip(*world.sectors(station), strict=True):
            self.add(self.sent(other) * self._own, math.sqrt(power / self.unit) * self._phases(antennas))

    def add_echo(self, group: int, delay: float, shift: float, gains: Any) -> None:
        self.add(self.sent(group, delay, shift) * np.roll(self._own, round(delay)), gains)

    def add_sites(self, station: int, sites: Sequence[Site]) -> None:
        rng, world, most = self._rng, self._world, self._radio.carrier_error or 0
        own_error, seconds = rng.uniform(-most, most), np.arange(self._size) / self._rate
        for site in sites:
            pairs = zip(site.stations, site.powers, strict=True)
            spectrum = fft.fft(
                sum(self.sent(each) * math.sqrt(power / self.unit) * self._phases() for each, power in pairs)
            )
            late = site.seconds + rng.uniform(-0.5, 0.5) * world.model.clock_error
            spectrum *= np.exp(-2j * np.pi * self._hertz * late)
            # Its clock's error stretches the signal, which to first order adds its derivative times the time.
            turns = 2j * np.pi * (rng.uniform(-most, most) - own_error) * seconds
            direct = (fft.ifft(spectrum) + turns * fft.ifft(spectrum * self._hertz)) * np.exp(
                turns * SPEED_OF_LIGHT / world.wavelength
            )
            direct *= oscillator(self._radio, self._size, self._rate, rng)
            self.add(direct, steering(self._radio.antennas, site.azimuth))
            aside, later = rng.uniform(-1, 1) * REFLECTION_DEGREES, round(rng.uniform(*REFLECTION_SECONDS) * self._rate)
            gains = np.sqrt(world.reflected(station, site.azimuth, aside)) * steering(
                self._radio.antennas, site.azimuth + aside
            )
            self.add(np.roll(direct, later), gains * self._phases())

    def received(self, noise: bool) -> NDArray[np.complex128]:
        """As (samples, antennas), or as a row for one antenna."""
        for row in self.heard:
            row *= np.conj(self._own)
            row += self._rng.normal(0, 0.5**0.5, 2 * self._size).view(np.complex128) if noise else 0
            row += math.sqrt(ratio(self._radio.image_db)) * self._phases() * row.conj()
        return np.ascontiguousarray(self.heard[:, : self.count].T.squeeze())
