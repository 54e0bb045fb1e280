"""The floor that a station's receiver is left with, term by term, and the SNR of a target against it.

Where the pulses repeat, the receiver rejects all that repeats with them, and is left with the phase noise. Where they
do not, all that the radios add is noise, and so are the design's own sidelobes. An array then rejects what it can of
either.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._design.analysis import first_bins
from .._design.design import Design
from .._scenario.geometry import SPEED_OF_LIGHT, band, frequencies, last_delay, limits_delay, metres_per_sample
from .._scenario.patterns import receiver_weights
from .._scenario.scenario import native
from .._score.scorer import LinkPeaks
from .._signal.codes import factors, pulse_symbols
from ._radio import PHASE_NOISE_CORNER, Radio, noise_density, phase_density, ratio, transmitted
from ._surroundings import REFLECTION_DEGREES, Surroundings, steering

TERMS = ("thermal noise", "own leakage and clutter", "neighbours")
_DRAWS = 25  # of the reflections and of the leakage's phases, over which the median is taken
_LEAST_PULSES = 4  # from which the receiver rejects over them
_MOST_REJECTED = 0.75  # of the pulses, as the receiver has it
_LEARNED = 3.0  # times the floor, from which the receiver finds a vector over the pulses
_PEAK_OVER_MEAN_DB = 9.0  # of a link's map, over its delays and shifts
_RECEIVER_LOSS_DB = 0.7  # of learning the interference from the frame itself
# Much of the phase noise is a few vectors over the pulses, and the receiver learns some of those. This is what that
# gained with one antenna on simulated networks. An array has already rejected most of the same power.
_LEARNED_PHASE_NOISE_DB = 2.3
# Where pulses differ, the receiver's correction of each symbol and its own rejection gained this on the same networks.
_CORRECTED_DB = 2.0
_SAMPLED_SYMBOLS = 16  # that the amplifier's distortion is measured on


class Pilots:
    """What the budget needs of a design."""

    def __init__(self, design: Design) -> None:
        s, self._design = design.scenario, design
        self.scenario, each = s, pulse_symbols(s)
        self.pulses = s.symbols // each
        self.cells = each * s.subcarriers
        self.can_repeat = self.pulses >= _LEAST_PULSES
        sent = [
            design.grid[:1],
            *([design.settings["existing"]] if s.network and "existing" in design.settings else []),
        ]
        self.repeats = self.can_repeat and all(factors(grid, each)[2] for grid in sent)
        self.width, self.comb = band(s).span * s.subcarrier_spacing, band(s).comb
        weights, power = np.broadcast_to(receiver_weights(s), design.grid.shape)[0], np.abs(design.grid[0]) ** 2
        kept = (weights * power).sum() ** 2 / (power.sum() * (weights**2 * power).sum())
        self.seconds = float(kept) * s.symbols / s.subcarrier_spacing  # over which an echo adds up
        self.offsets = first_bins(design) if s.network else np.zeros(1, np.int64)
        self.zone = (last_delay(s) if limits_delay(s) else s.fft_size // self.comb) * metres_per_sample(s)

    def beyond_prefix(self, metres: Any) -> Any:
        """The share of a symbol that an echo loses."""
        s = self.scenario
        return np.clip((metres / metres_per_sample(s) - s.cyclic_prefix) / s.fft_size, 0, 1)

    def distortion(self, radio: Radio) -> tuple[float, float]:
        """The transmitter's gain in power, and the share of its power that it puts wrongly on its pilots."""
        s, grid = self.scenario, self._design.grid[0, :_SAMPLED_SYMBOLS]
        bins = np.broadcast_to(frequencies(s), self._design.grid.shape)[0, : len(grid)] % s.fft_size
        spectra = np.zeros((len(grid), s.fft_size), np.complex128)
        np.put_along_axis(spectra, bins, grid := grid / np.sqrt(np.mean(np.abs(grid) ** 2) * s.subcarriers), axis=1)
        sent = np.take_along_axis(
            np.fft.fft(transmitted(np.fft.ifft(spectra, norm="forward"), radio), norm="forward"), bins, axis=1
        )
        gain = np.vdot(grid, sent) / np.vdot(grid, grid)
        return float(abs(gain) ** 2), float(np.sum(np.abs(sent - gain * grid) ** 2) / len(grid))

    @cached_property
    def sidelobes(self) -> dict[tuple[int, int], float]:
        """For each link, the share of its power that acts as noise in the band."""
        found = self._design._score.links if self.scenario.network else LinkPeaks()
        mean = ratio(-_PEAK_OVER_MEAN_DB) * self.seconds * self.width
        levels = zip(found.links, found.table[:, 0].tolist(), strict=True)
        return {(x.transmitter, x.receiver): mean * ratio(level_db - x.gain_db) for x, level_db in levels}

    def phase_noise(self, radio: Radio) -> NDArray[np.float64]:
        """For each offset between two combs, the share of one's power that an oscillator makes noise for the other."""
        spacing = self.scenario.subcarrier_spacing
        away = np.arange(-self.width / 2, self.width / 2, step := min(spacing, PHASE_NOISE_CORNER) / 8)
        near = (away / spacing - np.arange(self.comb)[:, None] + self.comb / 2) % self.comb - self.comb / 2
        caught = (np.sinc(near) / np.sinc(near / self.comb)) ** 2
        return np.asarray(self.comb * (caught * phase_density(radio, away)).sum(axis=1) * step)


class Floor(NamedTuple):
    terms: NDArray[np.complex128]  # (TERMS, draws, antennas, antennas), in milliwatts for each hertz
    inverse: NDArray[np.complex128]  # of their sum
    kept: float  # the share of a target that the rejection over the pulses leaves


class Budget:
    """With `repeats`, as if the design repeated its pulses."""

    def __init__(self, pilots: Pilots, world: Surroundings, radio: Radio, repeats: bool) -> None:
        self._pilots, self.world, self.radio, self._repeats, self._floors = (
            pilots,
            world,
            radio,
            repeats,
            dict[int, Floor](),
        )
        self._gain, distortion = pilots.distortion(radio)
        self._unlearned = ratio(-_LEARNED_PHASE_NOISE_DB * (repeats and radio.antennas == 1))
        self._wrong, self._phase = distortion + ratio(radio.image_db), 2 * self._unlearned * pilots.phase_noise(radio)

    def _shares(self, station: int, others: NDArray[np.int64], locked: bool) -> NDArray[np.float64]:
        """Of each other station's power, what acts as noise in the band."""
        pilots = self._pilots
        apart = (np.resize(pilots.offsets, len(self.world.stations))[others] - pilots.offsets[station]) % pilots.comb
        shares = np.zeros(len(others)) if locked else self._phase[apart]
        if self._repeats:
            return shares
        sidelobes = np.array([pilots.sidelobes.get((int(other), station), 0) for other in others])
        return np.asarray(
            shares + sidelobes + np.where(apart == 0, pilots.comb * self._wrong, 2 * ratio(self.radio.image_db))
        )

    def _covariance(self, powers: Any, vectors: Any) -> NDArray[np.complex128]:
        """From (draws, paths) powers and their (draws, paths, antennas) vectors."""
        vectors = np.broadcast_to(vectors, (_DRAWS, *np.shape(vectors)[-2:]))
        return np.asarray((vectors.mT * np.asarray(powers)[..., None, :]) @ vectors.conj() / self._pilots.width)

    def _own(self, station: int, rng: np.random.Generator) -> NDArray[np.complex128]:
        pilots, world, radio, antennas = self._pilots, self.world, self.radio, self.radio.antennas
        metres, azimuths, ground = world.ground(station, SPEED_OF_LIGHT / 2 / max(1.8 * pilots.width, 15e6))
        # An echo carries the oscillator's phase of a moment ago, and that difference grows with the delay.
        away = np.linspace(0, pilots.width, 400)[1:]
        weights = 2 * self._unlearned * phase_density(radio, away) * (1 - away / pilots.width) * away[0]
        shares = 4 * np.sin(np.pi * np.outer(2 * metres / SPEED_OF_LIGHT, away)) ** 2 @ weights
        wrong = 0 if self._repeats else pilots.comb * self._wrong
        shares += wrong + (0 if self._repeats else pilots.beyond_prefix(metres))
        others, powers = world.sectors(station)
        leaked = 0 if radio.isolation_db is None else world.powers[station] * ratio(-radio.isolation_db)
        powers = np.r_[leaked * wrong, powers * self._shares(station, others, True)]
        vectors = np.exp(2j * np.pi * rng.random((_DRAWS, len(powers), antennas)))
        return self._covariance(shares @ ground, steering(antennas, azimuths)) + self._covariance(powers, vectors)

    def floor(self, station: int) -> Floor:
        if station not in self._floors:
            self._floors[station] = self._floor(station)
        return self._floors[station]

    def _floor(self, station: int) -> Floor:
        pilots, world, radio, rng = self._pilots, self.world, self.radio, np.random.default_rng(0)
        sites, antennas = world.sites(station), radio.antennas
        powers = np.array([site.powers @ self._shares(station, site.stations, False) for site in sites])
        direct, aside = (
            np.array([site.azimuth for site in sites]),
            rng.uniform(-1, 1, (_DRAWS, len(sites))) * REFLECTION_DEGREES,
        )

        def from_sites(each: NDArray[np.float64]) -> NDArray[np.complex128]:
            reflected = self._covariance(
                each * world.reflected(station, direct, aside), steering(antennas, direct + aside)
            )
            return self._covariance(each, steering(antennas, direct)) + reflected

        thermal = np.broadcast_to(noise_density(radio) * np.eye(antennas), (_DRAWS, antennas, antennas))
        terms, kept = np.stack([thermal, self._own(station, rng), from_sites(powers)]), 1.0
        terms[1:] *= 1 if self._repeats else ratio(-_CORRECTED_DB)
        # Each receiver's image has its own phase, so the image of what an array turns away from comes from elsewhere.
        turns = np.exp(2j * np.pi * rng.random((_DRAWS, antennas, 1)))
        terms[1:] += ratio(radio.image_db) * turns * terms[1:].conj() * turns.conj().mT
        if self._repeats and sites:
            # A site is one vector over the pulses, one for its clock's drift, and one for each receiver's image of it.
            whole = np.array([site.powers.sum() for site in sites])
            drift = (
                2 * math.pi * (radio.carrier_error or 0) * native(pilots.scenario).duration() * pilots.width
            ) ** 2 / 216
            inverse, toward = np.linalg.inv(terms.sum(axis=0))[0], steering(antennas, direct)
            heard = ((toward.conj() @ inverse) * toward).sum(axis=1).real / antennas
            over = np.stack(
                [heard, heard * drift, np.full(len(sites), np.trace(inverse).real / antennas * ratio(radio.image_db))]
            )
            over *= whole / pilots.width * pilots.pulses
            rejected = over > max(
                _LEARNED, np.sort(over.ravel())[::-1][int(_MOST_REJECTED * (pilots.pulses - 1)) :].max(initial=0)
            )
            left = np.array([1, drift, ratio(radio.image_db)]) @ ~rejected
            terms[2] += from_sites(whole * left)
            # A learned vector is wrong by one antenna's floor over the cells that it is learned from. What that leaves
            # of an image is in a direction of its own.
            wrong = np.trace(terms.sum(axis=0)[0]).real / antennas * pilots.width / (antennas * pilots.cells)
            terms[2] += self._covariance(wrong * rejected[2], turns.mT * toward.conj())
            kept = 1 - rejected.sum() / pilots.pulses
        return Floor(terms, np.linalg.inv(terms.sum(axis=0)), kept)

    def echo(self, station: int, metres: Any, azimuths: Any, rcs: float, rise: float) -> tuple[Any, Any]:
        """The azimuth at which a level row sees a target that is `rise` metres above it, and its echo's power."""
        sine = np.clip(rise / np.maximum(metres, 1e-9), -1, 1)
        seen = np.degrees(np.arcsin(np.sin(np.radians(azimuths)) * np.sqrt(1 - sine**2)))
        return seen, self.world.echo(station, metres, azimuths, rcs, np.degrees(np.arcsin(sine)))

    def snr_db(self, station: int, metres: Any, azimuths: Any, rcs: float, rise: float) -> NDArray[np.float64]:
        """It is −inf beyond the zone."""
        pilots, floor, (seen, echo) = self._pilots, self.floor(station), self.echo(station, metres, azimuths, rcs, rise)
        # The floor changes only with the azimuth, so it is found on a fine grid of those.
        grid = np.degrees(np.arcsin(np.linspace(-1, 1, 24 * self.radio.antennas + 1)))
        toward = steering(self.radio.antennas, grid)
        gains = np.median(((toward.conj() @ floor.inverse) * toward).sum(axis=-1).real, axis=0)
        gain = np.interp(np.sin(np.radians(seen)), np.sin(np.radians(grid)), gains)
        echo = echo * (1 - pilots.beyond_prefix(metres)) ** 2
        snr = echo * self._gain * pilots.seconds * floor.kept * gain * ((metres <= pilots.zone) & (metres >= abs(rise)))
        with np.errstate(divide="ignore"):
            return np.asarray(10 * np.log10(snr) - _RECEIVER_LOSS_DB)

    def shares_db(self, station: int, azimuths: NDArray[np.float64]) -> list[float]:
        """Each term's share of the floor, as the median over these azimuths.

        What an array loses by turning away from a term counts as that term's, so the thermal noise's share is the SNR
        that is left of the SNR in thermal noise alone.
        """
        floor, toward = self.floor(station), steering(self.radio.antennas, azimuths)
        sums = [floor.terms[0], floor.terms[0] + floor.terms[1], floor.terms.sum(axis=0)]
        levels = np.array(
            [np.median(1 / ((toward.conj() @ np.linalg.inv(each)) * toward).sum(axis=-1).real) for each in sums]
        )
        levels[2] /= floor.kept
        return [
            10 * math.log10(share) if share > 1e-12 else -math.inf for share in np.diff(levels, prepend=0) / levels[2]
        ]
