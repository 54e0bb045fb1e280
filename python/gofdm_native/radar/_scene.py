"""Scenes, and the samples that a receiver gets from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._engine.metrics import modulate
from .._engine.scenario import sample_rate
from .._model.design import Design, signed_indices, unit_power
from ._receiver import check_group, frame_length, hertz_per_velocity, metres_per_sample, symbol_starts

_LOUDEST_DB = 300


@dataclass(frozen=True, kw_only=True)
class Target:
    """A point reflector, whose phase is drawn afresh for each frame.

    Attributes:
        range: In metres.
        velocity: In metres per second; positive if it recedes.
        snr_db: At the matched filter's output, for a transmitter of unit mean power and an echo within the prefix.
        range_spread: Up to this many metres are added to the range, drawn afresh for each frame.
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
    """

    group: int | None = None


@dataclass(frozen=True, kw_only=True)
class Amplifier:
    """Rapp's model, y = x/(1 + |x|^2p)^(1/2p), which saturates at unit power.

    Attributes:
        backoff_db: How far the input's mean power is below saturation. By default the design's own frame PAPR, which
            puts its highest peak at saturation.
        smoothness: p.
    """

    backoff_db: float | None = None
    smoothness: float = 3.0

    def __post_init__(self) -> None:
        _checks.positive("smoothness", self.smoothness)
        if self.backoff_db is not None and abs(_checks.number("backoff_db", self.backoff_db)) > _LOUDEST_DB:
            raise ValueError(f"backoff_db must be within ±{_LOUDEST_DB}, not {self.backoff_db}")


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What one frame meets. `carrier_frequency` is in hertz, and `noise` adds unit power to each sample."""

    carrier_frequency: float = 28e9
    targets: Sequence[Target] = ()
    interferers: Sequence[Interferer] = ()
    amplifier: Amplifier | None = None
    noise: bool = True

    def __post_init__(self) -> None:
        _checks.positive("carrier_frequency", self.carrier_frequency)
        for name, kind in (("targets", Target), ("interferers", Interferer)):
            given = getattr(self, name)
            if not isinstance(given, list | tuple) or any(type(item) is not kind for item in given):
                raise TypeError(f"{name} must be a list of radar.{kind.__name__}, not {_checks.brief(given)}")
            object.__setattr__(self, name, tuple(given))
        if self.amplifier is not None and not isinstance(self.amplifier, Amplifier):
            raise TypeError(f"amplifier must be a radar.Amplifier, not {_checks.brief(self.amplifier)}")


class Channel:
    """One design's transmitted symbols, and their echoes."""

    def __init__(self, design: Design, amplifier: Amplifier | None) -> None:
        s = self._scenario = design.scenario
        bodies = unit_power(modulate(design.grid, replace(s, cyclic_prefix=0)).reshape(s.groups, -1))
        if amplifier:
            backoff = np.abs(bodies).max() if amplifier.backoff_db is None else 10 ** (amplifier.backoff_db / 20)
            bodies, order = bodies / backoff, 2 * amplifier.smoothness
            bodies = bodies * np.exp(-np.logaddexp(0, order * np.log(np.abs(bodies) + 1e-300)) / order)
        self._spectra = np.fft.fft(bodies.reshape(s.groups, s.symbols, s.fft_size))
        # The amplifier's products lie on both sides of the band, so each bin stands for the frequency nearest to it.
        bins = signed_indices(s)
        lowest = (bins.min() + bins.max() + 1) // 2 - s.fft_size // 2
        self._frequencies = ((np.arange(s.fft_size) - lowest) % s.fft_size + lowest) / s.fft_size
        self._starts, self._length = symbol_starts(s), frame_length(s)

    def echo(self, group: int, delay: float, doppler: float) -> NDArray[np.complex128]:
        """The frame at unit gain, `delay` samples late and shifted by `doppler` hertz.

        Each symbol arrives at its own time, with silence before the first. So an echo later than the prefix spills into
        the next symbol's window, and the end of the last is lost.
        """
        s, result = self._scenario, np.zeros(self._length, np.complex128)
        shifted: dict[float, NDArray[np.complex128]] = {}
        for spectrum, start in zip(self._spectra[group], np.round(self._starts + delay, 9), strict=True):
            first = int(min(np.ceil(start), self._length))
            offsets = np.arange(min(s.cyclic_prefix + s.fft_size, self._length - first))
            if (late := round(first - start, 8)) not in shifted:
                shifted[late] = np.exp(2j * np.pi * late * self._frequencies)
            result[first + offsets] += np.fft.ifft(spectrum * shifted[late])[(offsets - s.cyclic_prefix) % s.fft_size]
        if doppler:
            result *= np.exp(2j * np.pi * doppler / sample_rate(s) * np.arange(self._length))
        return result

    def receive(self, scene: Scene, group: int, rng: np.random.Generator) -> tuple[NDArray[np.complex128], list[float]]:
        """One frame, and the range that was drawn for each target."""
        s, ranges = self._scenario, []
        samples = np.zeros(self._length, np.complex128)
        if scene.noise:
            samples += rng.normal(0, 0.5**0.5, 2 * self._length).view(np.complex128)
        for path in (*scene.targets, *scene.interferers):
            source, metres = group, path.range + rng.uniform(0, path.range_spread)
            if not isinstance(path, Interferer):
                ranges.append(metres)
            elif path.group is not None:
                source = check_group("an interferer's group", path.group, s)
            elif s.groups > 1:
                source = (group + int(rng.integers(1, s.groups))) % s.groups
            else:
                raise ValueError("an interferer sends another group of the set, and this design has only one")
            gain = 10 ** (path.snr_db / 20) / np.sqrt(s.symbols * s.fft_size) * np.exp(2j * np.pi * rng.random())
            doppler = path.velocity * hertz_per_velocity(scene.carrier_frequency)
            samples += gain * self.echo(source, metres / metres_per_sample(s), doppler)
        return samples, ranges


def simulate(design: Design, scene: Scene, *, group: int = 0, seed: int = 0) -> NDArray[np.complex128]:
    """The samples of one frame, as `range_velocity_map` takes them, when `group` is sent into a scene."""
    _checks.instance("design", design, Design)
    if not isinstance(scene, Scene):
        raise TypeError(f"scene must be a radar.Scene, not {_checks.brief(scene)}")
    rng = np.random.default_rng(_checks.integer("seed", seed, 0))
    return Channel(design, scene.amplifier).receive(scene, check_group("group", group, design.scenario), rng)[0]
