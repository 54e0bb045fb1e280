"""Scenes, and the simulator that makes the samples which a station receives from one."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
import scipy  # which loads scipy.fft only when it is first used
from numpy.typing import NDArray

from .. import _checks, _core
from .._design.design import Design
from .._network.propagation import MAX_DISTANCE
from .._scenario.geometry import SPEED_OF_LIGHT, check_group, hertz_per_velocity, metres_per_sample, range_cell
from .._scenario.scenario import carrier_of, native, sample_rate, symbol_starts
from .._scenario.stations import plane_of
from ._radio import (
    IDEAL_RADIO,
    LOUDEST_DB,
    Amplifier,
    Radio,
    bodies_of,
    from_db,
    groups_on_air,
    lowest_frequency,
    noise_density,
    oscillator,
    spectra_of,
    transmitted,
)
from ._surroundings import CLUTTER_DB, REFLECTION_DEGREES, REFLECTION_SECONDS, Surroundings, steering

_VISIBLE_WALK = 0.1  # range cells in a frame; a shorter range walk changes the map by less than 0.02 dB


@dataclass(frozen=True, kw_only=True)
class Target:
    """A point reflector, whose phase is drawn afresh for each frame.

    Attributes:
        range: In metres, in the middle of the frame.
        velocity: In metres per second; positive if it recedes.
        snr_db: At the matched filter's output, for a transmitter of unit mean power and an echo within the prefix.
        range_spread: Up to this many metres are added to the range, drawn afresh for each frame.
        rcs: The radar cross-section in square metres, in place of `snr_db`. It needs a scene with a `Radio`.
        azimuth: In degrees clockwise from the station's boresight.
        elevation: In degrees above the level of its antennas.

    Raises:
        ValueError: If a range is negative or a value is not finite.

    Examples:
        >>> radar.Target(range=500, velocity=-15, rcs=0.01, azimuth=20)
        Target(range=500.0, velocity=-15.0, snr_db=20.0, range_spread=0.0, rcs=0.01, azimuth=20.0, elevation=0.0)
    """

    range: float
    velocity: float = 0.0
    snr_db: float = 20.0
    range_spread: float = 0.0
    rcs: float | None = None
    azimuth: float = 0.0
    elevation: float = 0.0

    def __post_init__(self) -> None:
        for name in ("range", "velocity", "snr_db", "range_spread", "azimuth", "elevation"):
            object.__setattr__(self, name, value := _checks.number(name, getattr(self, name)))
            if name.startswith("range") and value < 0:
                raise ValueError(f"{name} must be 0 or more metres, not {value:g}")
        if abs(self.elevation) > 90:
            raise ValueError(f"elevation must be within ±90 degrees, not {self.elevation:g}")
        if self.rcs is not None:
            object.__setattr__(self, "rcs", _checks.positive("rcs", self.rcs))
        if abs(self.snr_db) > LOUDEST_DB:
            raise ValueError(f"snr_db must be within ±{LOUDEST_DB}, not {self.snr_db:g}")


@dataclass(frozen=True, kw_only=True)
class Interferer(Target):
    """Another group's signal. It arrives with the delay, Doppler shift and power of a target with these fields.

    Attributes:
        group: By default any but the receiver's own, drawn afresh for each frame. Existing groups follow the new ones.

    Examples:
        >>> radar.Scene(interferers=[radar.Interferer(range=200, snr_db=40, group=1)]).interferers[0].group
        1
    """

    group: int | None = None


@dataclass(frozen=True, kw_only=True)
class MapTarget:
    """A point reflector at a place on a network's map, which each station sees at its own range and angles.

    Attributes:
        x: In metres east, as `locate` gives it.
        y: In metres north.
        latitude: In degrees, in place of x and y, if the stations have latitudes and longitudes.
        longitude: The same.
        z: In metres up, from the level that the stations' heights and ground altitudes are measured from.
        velocity: East, north and up, in metres per second.
        rcs: The radar cross-section, in square metres.

    Raises:
        ValueError: If the place is not given in exactly one way, or a value is not finite.

    Examples:
        >>> radar.MapTarget(x=250, y=120, z=60, velocity=(-9, 6, 0)).rcs
        0.01
    """

    x: float | None = None
    y: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    z: float
    velocity: Sequence[float]
    rcs: float = 0.01

    def __post_init__(self) -> None:
        given = [name for name in ("x", "y", "latitude", "longitude") if getattr(self, name) is not None]
        if given not in (["x", "y"], ["latitude", "longitude"]):
            raise ValueError("a target on the map needs either x and y, or a latitude and a longitude")
        for name in (*given, "z"):
            object.__setattr__(self, name, _checks.number(name, getattr(self, name)))
        if abs(self.latitude or 0) > 90:
            raise ValueError(f"the target's latitude must be within ±90 degrees, not {self.latitude:g}")
        object.__setattr__(self, "rcs", _checks.positive("rcs", self.rcs))
        object.__setattr__(self, "velocity", _checks.reals("velocity", self.velocity))
        if len(self.velocity) != 3:
            raise ValueError(f"velocity must be three values, east, north and up, not {_checks.brief(self.velocity)}")

    def _seen_from(self, world: Surroundings, station: int) -> Target:
        place = np.array([self.x, self.y], np.float64)
        if self.latitude is not None:
            if (plane := plane_of(world.stations)) is None:
                raise ValueError("the target has a latitude and a longitude, and the stations have x and y")
            place = plane.metres(np.array([self.latitude, self.longitude]))
        east, north, up = way = np.r_[place - world.antennas.points[station], self.z - world.antennas.heights[station]]
        if not 0 < (metres := float(np.linalg.norm(way))) < MAX_DISTANCE:
            raise ValueError(f"the target is {metres / 1e3:.0f} km from station {world.stations[station].name!r}")
        return Target(
            range=metres,
            velocity=float(way @ self.velocity) / metres,
            azimuth=math.degrees(math.atan2(east, north)) - world.bearings[station],
            elevation=math.degrees(math.atan2(up, math.hypot(east, north))),
            rcs=self.rcs,
        )


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The channel between the transmitter and the receiver.

    Attributes:
        carrier_frequency: In hertz. By default the design's, or else 28e9.
        targets: A list of `Target`.
        interferers: A list of `Interferer`.
        amplifier: The transmitter's `Amplifier`. By default it is linear.
        noise: Whether white noise of unit power is added to each sample.
        radio: A `Radio`. The station then also receives its own leakage, the ground clutter and the rest of its
            network, at their true powers and with that radio's impairments. By default the radio is ideal.
        clutter_db: With a radio, the ground's radar cross-section for each square metre. None for no ground.
        map_targets: With a radio, a list of `MapTarget`.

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
    map_targets: Sequence[MapTarget] = ()

    def __post_init__(self) -> None:
        _checks.carrier(self.carrier_frequency)
        for name, kind in (("targets", Target), ("interferers", Interferer), ("map_targets", MapTarget)):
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
        elif self.map_targets or any(each.rcs is not None for each in (*self.targets, *self.interferers)):
            raise ValueError("a target's rcs needs a scene with a radio, which gives the power and the noise")


def drawn_paths(
    scene: Scene, design: Design, groups: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.float64]:
    """Draws the paths of one frame for each of `groups`, as (frames, paths, 5).

    A path is its transmitting group, its delay in samples, its shift in hertz, and its gain's real and imaginary parts.
    """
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


class Simulator:
    """Adds up what one station's antennas receive during a frame. Thermal noise has unit power in each sample."""

    def __init__(self, design: Design, radio: Radio, carrier: float, rng: np.random.Generator) -> None:
        s = design.scenario
        self._design, self._radio, self._rng, self._rate = design, radio, rng, sample_rate(s)
        self._carrier, self._count = carrier, _core.frame_extent(native(s))
        self._size = scipy.fft.next_fast_len(self._count + s.fft_size)  # so that a delay does not wrap into the frame
        _core.require_memory(16.0 * self._size * (2 * radio.antennas + 8), "the samples of this frame")
        self.noise_milliwatts = noise_density(radio) * self._rate
        self._oscillator = oscillator(radio, self._size, self._rate, rng)
        self._spectra = lru_cache(maxsize=1)(partial(_transmitted_spectra, design, radio))  # echoes share one group
        self._sum = np.zeros((radio.antennas, self._size), np.complex128)

    def copy(self) -> Self:
        """Another simulator with the same samples so far. The two draw from one random generator."""
        other = copy.copy(self)
        other._sum = self._sum.copy()
        return other

    def _phases(self, *shape: int) -> NDArray[np.complex128]:
        return np.asarray(np.exp(2j * np.pi * self._rng.random(shape)))

    def _noise(self, count: int) -> NDArray[np.complex128]:
        return self._rng.normal(0, 0.5**0.5, 2 * count).view(np.complex128)

    def _sent(self, group: int, delay: float = 0.0, shift: float = 0.0) -> NDArray[np.complex128]:
        """A group's signal at about unit power, delayed by so many samples and shifted by so many hertz."""
        samples = np.zeros(self._size, np.complex128)
        self._add_path(group, delay, shift, 1, samples)
        return samples

    def _add_path(self, group: int, delay: float, shift: float, gain: complex, samples: NDArray[np.complex128]) -> None:
        """The delay holds in the middle of the frame. It follows the shift, if that makes a range walk that shows."""
        s = self._design.scenario
        walk, seconds = -shift / self._carrier * self._rate, float(symbol_starts(s)[-1] - symbol_starts(s)[0])
        walk *= abs(walk) * seconds * metres_per_sample(s) > _VISIBLE_WALK * range_cell(s)
        delay -= walk * seconds / 2
        _core.add_echo(native(s), self._spectra(group), lowest_frequency(s), delay, shift, walk, gain, samples)

    def _add(self, samples: NDArray[np.complex128], gains: Any) -> None:
        """Adds a signal as it arrives, before the receiver's mixer, with a gain for each antenna."""
        for row, gain in zip(self._sum, np.ravel(gains), strict=True):
            row += gain * samples

    def add_noise(self) -> None:
        for row in self._sum:
            row[: self._count] += self._noise(self._count)

    def add_echo(self, group: int, delay: float, shift: float, gains: NDArray[np.complex128]) -> None:
        """Adds an echo, which carries the phase noise that the station's own oscillator had when it was sent."""
        if self._radio.antennas == 1 and self._radio.phase_noise_dbc is None:  # adding in place skips the frame's gaps
            self._add_path(group, delay, shift, gains[0], self._sum[0])
        else:
            self._add(self._sent(group, delay, shift) * np.roll(self._oscillator, round(delay)), gains)

    def add_surroundings(self, world: Surroundings, station: int, group: int) -> None:
        self._add_own_site(world, station, group)
        self._add_other_sites(world, station)

    def _add_own_site(self, world: Surroundings, station: int, group: int) -> None:
        """Adds the leakage, the ground clutter and the site's other sectors, which share the station's oscillator."""
        antennas, step = self._radio.antennas, SPEED_OF_LIGHT / 2 / self._rate
        metres, azimuths, powers = world.ground(station, step)
        taps = np.zeros((antennas, round(metres[-1] / step) + 1), np.complex128)
        taps[:, np.rint(metres / step).astype(int)] = (
            (np.sqrt(powers) * self._phases(*powers.shape)) @ world.steering(self._radio, station, azimuths)
        ).T
        leaked = 0 if self._radio.isolation_db is None else world.powers[station] * from_db(-self._radio.isolation_db)
        taps[:, 0] = math.sqrt(leaked) * self._phases(antennas)
        spectrum = scipy.fft.fft(self._sent(group) * self._oscillator) / math.sqrt(self.noise_milliwatts)
        for row, own in zip(self._sum, taps, strict=True):
            row += scipy.fft.ifft(spectrum * scipy.fft.fft(own, self._size))
        for other, power in zip(*world.sectors(station), strict=True):
            gains = math.sqrt(power / self.noise_milliwatts) * self._phases(antennas)
            self._add(self._sent(other) * self._oscillator, gains)

    def _add_other_sites(self, world: Surroundings, station: int) -> None:
        """Adds each other site's direct path and one reflection, with that site's clock and oscillator."""
        s, radio, rng, rate, fft = self._design.scenario, self._radio, self._rng, self._rate, scipy.fft
        most_error, seconds = radio.carrier_error or 0, np.arange(self._size) / rate
        own_error = rng.uniform(-most_error, most_error)
        middle = (lowest_frequency(s) + s.fft_size // 2) * s.subcarrier_spacing
        hertz = (fft.fftfreq(self._size, 1 / rate) - middle + rate / 2) % rate + middle - rate / 2
        for site in world.sites(station):
            sectors = zip(site.stations, site.powers / self.noise_milliwatts, strict=True)
            spectrum = fft.fft(sum(self._sent(each) * math.sqrt(power) * self._phases() for each, power in sectors))
            late = site.seconds + rng.uniform(-0.5, 0.5) * world.model.clock_error
            spectrum *= np.exp(-2j * np.pi * hertz * late)
            # A sampling clock offset stretches the signal in time. To first order, that adds its derivative times the
            # timing error. The same relative error is a frequency offset at the carrier.
            drift = 2j * np.pi * (rng.uniform(-most_error, most_error) - own_error) * seconds
            direct = fft.ifft(spectrum) + drift * fft.ifft(spectrum * hertz)
            direct *= np.exp(drift * SPEED_OF_LIGHT / world.wavelength)
            direct *= oscillator(radio, self._size, rate, rng)
            self._add(direct, world.steering(radio, station, site.azimuth, site.elevation))
            aside, later = rng.uniform(-1, 1) * REFLECTION_DEGREES, round(rng.uniform(*REFLECTION_SECONDS) * rate)
            amplitude = np.sqrt(world.reflected(station, site.azimuth, aside))
            gains = amplitude * world.steering(radio, station, site.azimuth + aside, site.elevation)
            self._add(np.roll(direct, later), gains * self._phases())

    def received(self, noise: bool) -> NDArray[np.complex128]:
        """Applies the receiver's phase noise, thermal noise and IQ image, and so ends the simulation.

        The samples are (samples, antennas), or a row for one antenna.
        """
        for row in self._sum:
            row *= np.conj(self._oscillator)
            row += self._noise(self._size) if noise else 0
            row += math.sqrt(from_db(self._radio.image_db)) * self._phases() * row.conj()
        return np.ascontiguousarray(self._sum[:, : self._count].T.squeeze())


def _transmitted_spectra(design: Design, radio: Radio, group: int) -> NDArray[np.complex128]:
    return np.asarray(spectra_of(transmitted(bodies_of(design, [group]), radio), design.scenario)[0])


def _ideal_radio(design: Design, amplifier: Amplifier | None) -> tuple[Radio, float]:
    """The radio of a scene that has none, and the factor on each path's amplitude.

    In such a scene an SNR refers to the amplifier's saturated power, so each path is weaker by the back-off.
    """
    if amplifier is None:
        return IDEAL_RADIO, 1.0
    if (backoff_db := amplifier.backoff_db) is None:
        backoff_db = 20 * math.log10(np.abs(bodies_of(design, range(groups_on_air(design)))).max())
    return replace(IDEAL_RADIO, amplifier=replace(amplifier, backoff_db=backoff_db)), 10 ** (-backoff_db / 20)


def simulate(design: Design, scene: Scene, *, group: int | str = 0, seed: int = 0) -> NDArray[np.complex128]:
    """The samples of one frame, as `range_velocity_map` takes them, when one group is sent into a scene.

    Each path adds g·x(t − 2·range/c)·exp(j2π·f·t), with f = −2·velocity·carrier_frequency/c and a random phase in g.
    The range changes from symbol to symbol, if the target moves by more than a tenth of a range cell in the frame.

    Args:
        design: What is sent, with each symbol at its own time.
        scene: The targets, the interferers, the noise, and the amplifier or the whole radio.
        group: The group that is sent, counted from 0, or its station's name.
        seed: For the noise, the phases and the ranges that are drawn at random.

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
    rng, group = np.random.default_rng(_checks.integer("seed", seed, 0)), check_group("group", group, s)
    if isinstance(scene.carrier_frequency, _checks.Unset) and s.carrier_frequency:
        scene = replace(scene, carrier_frequency=s.carrier_frequency)
    carrier_of(s, scene.carrier_frequency)
    radio, scale = (scene.radio, 1.0) if scene.radio else _ideal_radio(design, scene.amplifier)
    simulator, station = Simulator(design, radio, scene.carrier_frequency, rng), group if s.network else 0
    if scene.radio:
        world = Surroundings(design, radio, scene.carrier_frequency, scene.clutter_db)
        simulator.add_surroundings(world, station, group)
        scene = replace(scene, targets=[*scene.targets, *(t._seen_from(world, station) for t in scene.map_targets)])
    elif scene.noise:  # drawn before the paths, so that a seed gives the same noise whatever the targets
        simulator.add_noise()
    paths = drawn_paths(scene, design, np.array([group]), rng)[0]
    for each, (source, delay, shift, *parts) in zip((*scene.targets, *scene.interferers), paths, strict=True):
        gain = scale * complex(*parts)
        if each.rcs is not None:  # which `Scene` allows only with a radio
            milliwatts = world.echo(station, delay * metres_per_sample(s), each.azimuth, each.rcs, each.elevation)
            gain *= float(np.sqrt(milliwatts / simulator.noise_milliwatts)) / abs(gain)
        angles = world.facing(station, each.azimuth, each.elevation) if scene.radio else (0, 0)
        simulator.add_echo(int(source), delay, shift, gain * steering(radio, *angles))
    return simulator.received(scene.noise and scene.radio is not None)
