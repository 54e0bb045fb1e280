"""The samples that one station of a network receives through real radios."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .. import _core
from .._design.design import Design
from .._scenario.geometry import SPEED_OF_LIGHT
from .._scenario.scenario import native, sample_rate
from ._radio import Radio, bodies_of, lowest_frequency, noise_density, oscillator, ratio, spectra_of, transmitted
from ._surroundings import REFLECTION_DEGREES, REFLECTION_SECONDS, Site, Surroundings, steering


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
