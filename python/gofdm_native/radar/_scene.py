"""Scenes, and the samples that a receiver gets from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._design.design import Design
from .._scenario.geometry import band, check_group
from .._scenario.scenario import Scenario, native
from .._scenario.units import hertz_per_velocity, metres_per_sample
from .._signal.transforms import modulate, unit_power

_LOUDEST_DB = 300


@dataclass(frozen=True, kw_only=True)
class Target:
    """A point reflector, whose phase is drawn afresh for each frame.

    Attributes:
        range: In metres.
        velocity: In metres per second; positive if it recedes.
        snr_db: At the matched filter's output, for a transmitter of unit mean power and an echo within the prefix.
        range_spread: Up to this many metres are added to the range, drawn afresh for each frame.

    Raises:
        ValueError: If a range is negative or a value is not finite.

    Examples:
        >>> radar.Target(range=60, velocity=-15)
        Target(range=60.0, velocity=-15.0, snr_db=20.0, range_spread=0.0)
    """

    range: float
    velocity: float = 0.0
    snr_db: float = 20.0
    range_spread: float = 0.0

    def __post_init__(self) -> None:
        for name in ("range", "velocity", "snr_db", "range_spread"):
            object.__setattr__(self, name, value := _checks.number(name, getattr(self, name)))
            if name.startswith("range") and value < 0:
                raise ValueError(f"{name} must be 0 or more metres, not {value:g}")
        if abs(self.snr_db) > _LOUDEST_DB:
            raise ValueError(f"snr_db must be within ±{_LOUDEST_DB}, not {self.snr_db:g}")


@dataclass(frozen=True, kw_only=True)
class Interferer(Target):
    """Another group of the set, which arrives as an echo of this range, velocity and strength would.

    Attributes:
        group: By default any but the receiver's own, drawn afresh for each frame.

    Examples:
        >>> radar.Scene(interferers=[radar.Interferer(range=200, snr_db=40, group=1)]).interferers[0].group
        1
    """

    group: int | None = None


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
        if self.backoff_db is not None and abs(_checks.number("backoff_db", self.backoff_db)) > _LOUDEST_DB:
            raise ValueError(f"backoff_db must be within ±{_LOUDEST_DB}, not {self.backoff_db}")


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What one frame meets between the transmitter and the receiver.

    Attributes:
        carrier_frequency: In hertz.
        targets: A list of `Target`.
        interferers: A list of `Interferer`.
        amplifier: The transmitter's `Amplifier`. By default it is linear.
        noise: Whether white noise of unit power is added to each sample.

    Raises:
        TypeError: If a list holds something else.

    Examples:
        >>> len(radar.Scene(carrier_frequency=3.5e9, targets=[radar.Target(range=60), radar.Target(range=95)]).targets)
        2
    """

    carrier_frequency: float = 28e9
    targets: Sequence[Target] = ()
    interferers: Sequence[Interferer] = ()
    amplifier: Amplifier | None = None
    noise: bool = True

    def __post_init__(self) -> None:
        _checks.carrier(self.carrier_frequency)
        for name, kind in (("targets", Target), ("interferers", Interferer)):
            given = getattr(self, name)
            if not isinstance(given, list | tuple) or any(type(item) is not kind for item in given):
                raise TypeError(f"{name} must be a list of radar.{kind.__name__}, not {_checks.brief(given)}")
            object.__setattr__(self, name, tuple(given))
        if self.amplifier is not None and not isinstance(self.amplifier, Amplifier):
            raise TypeError(f"amplifier must be a radar.Amplifier, not {_checks.brief(self.amplifier)}")


def lowest_frequency(s: Scenario) -> int:
    """An amplifier's products lie on both sides of the band, so each bin stands for the frequency nearest to it."""
    return band(s).first + band(s).span // 2 - s.fft_size // 2


def sent_spectra(design: Design, amplifier: Amplifier | None) -> NDArray[np.complex128]:
    """What leaves the amplifier, as (D, K, N) from `lowest_frequency` up."""
    s = design.scenario
    bodies = unit_power(
        modulate(design.grid, replace(s, cyclic_prefix=0, links=None, network=None)).reshape(s.groups, -1)
    )
    if amplifier:
        backoff = np.abs(bodies).max() if amplifier.backoff_db is None else 10 ** (amplifier.backoff_db / 20)
        bodies, order = bodies / backoff, 2 * amplifier.smoothness
        bodies = bodies * np.exp(-np.logaddexp(0, order * np.log(np.abs(bodies) + 1e-300)) / order)
    spectra = np.fft.fft(bodies.reshape(s.groups, s.symbols, s.fft_size), norm="ortho")
    return np.roll(spectra, -lowest_frequency(s), axis=2)


def drawn_paths(scene: Scene, s: Scenario, groups: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.float64]:
    """For a frame of each of `groups`, each path's source, delay, shift and the two parts of its gain."""
    paths, count = np.zeros((len(groups), len(scene.targets) + len(scene.interferers), 5)), len(groups)
    for path, drawn in zip((*scene.targets, *scene.interferers), paths.transpose(1, 2, 0), strict=True):
        drawn[0], drawn[1] = groups, (path.range + rng.uniform(0, path.range_spread, count)) / metres_per_sample(s)
        if isinstance(path, Interferer) and path.group is not None:
            drawn[0] = check_group("an interferer's group", path.group, s)
        elif isinstance(path, Interferer) and s.groups > 1:
            drawn[0] = (groups + rng.integers(1, s.groups, count)) % s.groups
        elif isinstance(path, Interferer):
            raise ValueError("an interferer sends another group of the set, and this design has only one")
        gain = 10 ** (path.snr_db / 20) / np.sqrt(s.symbols * s.fft_size) * np.exp(2j * np.pi * rng.random(count))
        drawn[2], drawn[3], drawn[4] = path.velocity * hertz_per_velocity(scene.carrier_frequency), gain.real, gain.imag
    return paths


def simulate(design: Design, scene: Scene, *, group: int = 0, seed: int = 0) -> NDArray[np.complex128]:
    """The samples of one frame, as `range_velocity_map` takes them, when one group is sent into a scene.

    Each path adds g·x(t − 2·range/c)·exp(j2π·f·t), with f = −2·velocity·carrier_frequency/c and a random phase in g.

    Args:
        design: What is sent, with each symbol at its own time.
        scene: The targets, the interferers, the amplifier and the noise.
        group: The group that is sent, counted from 0.
        seed: For the noise, the phases and the ranges that are drawn.

    Returns:
        Complex samples at N·Δf a second, from the start of the first prefix to the end of the last symbol.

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
    _core.require_memory(64.0 * count, "the samples of this frame")
    samples = (rng.normal(0, 0.5**0.5, 2 * count) if scene.noise else np.zeros(2 * count)).view(np.complex128)
    spectra = sent_spectra(design, scene.amplifier)
    for source, delay, shift, *gain in drawn_paths(scene, s, groups, rng)[0]:
        _core.add_echo(native(s), spectra[int(source)], lowest_frequency(s), delay, shift, complex(*gain), samples)
    return samples
