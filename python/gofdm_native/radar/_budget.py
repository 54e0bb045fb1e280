"""The link budget: a station's floor of noise and interference, term by term, and a target's SNR against it.

If the pulses repeat, the receiver rejects everything that repeats with them, and mainly phase noise is left. If they do
not, all the radios' impairments act as noise, and so do the design's own sidelobes. In both cases an antenna array
then nulls what it can, as an MVDR beamformer does.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._design.analysis import first_bins
from .._design.design import Design
from .._scenario.geometry import (
    SPEED_OF_LIGHT,
    band,
    frequencies,
    last_delay,
    limits_delay,
    metres_per_sample,
    window_weights,
)
from .._scenario.patterns import receiver_weights
from .._scenario.scenario import native, symbol_starts
from .._score.scorer import LinkPeaks
from .._signal.codes import factors, pulse_symbols
from ._radio import PHASE_NOISE_CORNER, Radio, from_db, noise_density, phase_density, transmitted
from ._surroundings import REFLECTION_DEGREES, Surroundings

TERMS = ("thermal noise", "own leakage and clutter", "neighbours")
_DRAWS = 25  # the median is taken over this many random draws of the reflections and of the leakage's phases
_LEAST_PULSES = 4  # the receiver needs this many pulses to reject interference across them
_MOST_REJECTED = 0.75  # the largest rank that the receiver rejects, as a share of the pulses
_LEAST_REJECTED_INR = 3.0  # the receiver detects a slow-time component that is this many times above the floor
_PEAK_OVER_MEAN_DB = 9.0  # the typical peak of a link's map over its mean
_RECEIVER_LOSS_DB = 0.7  # the loss from estimating the interference on the frame itself
# Much of the phase noise lies in a few slow-time components, and the receiver rejects some of those. This is what that
# gained with one antenna on simulated networks. An array has already rejected most of the same power.
_PHASE_NOISE_REJECTION_DB = 2.3
# When the pulses differ, the receiver's correction of each symbol and its rejection gained this on the same networks.
_CORRECTED_DB = 2.0
_POINTS_PER_BEAM = 24  # at which an array's gain is computed, since its nulls are far narrower than its beams
_SAMPLED_SYMBOLS = 16  # the amplifier's distortion is measured on this many symbols


class Pilots:
    """The properties of a design's pilots that the budget uses."""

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
        own = design.grid[0]
        taps = np.broadcast_to(receiver_weights(s), design.grid.shape)[0] * (
            own if design.filter is None else design.filter[0]
        )
        window_efficiency = abs(np.vdot(taps, own)) ** 2 / (np.vdot(own, own) * np.vdot(taps, taps)).real
        self.seconds = float(window_efficiency) * s.symbols / s.subcarrier_spacing  # the integration time
        self.offsets = first_bins(design) if s.network else np.zeros(1, np.int64)
        self.zone = (last_delay(s) if limits_delay(s) else s.fft_size // self.comb) * metres_per_sample(s)

    def beyond_prefix(self, metres: Any) -> Any:
        """The share of a symbol that an echo from this range loses, because it arrives after the prefix."""
        s = self.scenario
        return np.clip((metres / metres_per_sample(s) - s.cyclic_prefix) / s.fft_size, 0, 1)

    def clutter_response(self, shifts: NDArray[np.float64]) -> NDArray[np.float64]:
        """The share of its SNR that an echo at each Doppler shift keeps when the mean over the frame is subtracted."""
        s = self.scenario
        window = np.maximum(window_weights(s).get("doppler_window", np.ones(s.symbols)), 0)
        echoes = np.exp(2j * np.pi * np.outer(shifts, symbol_starts(s)))
        filters = window * echoes - (window * echoes).mean(axis=1, keepdims=True)
        signal, noise = np.abs((filters.conj() * echoes).sum(axis=1)) ** 2, (np.abs(filters) ** 2).sum(axis=1)
        return np.asarray((shifts != 0) * signal / np.maximum(noise, 1e-12) * (window**2).sum() / window.sum() ** 2)

    def distortion(self, radio: Radio) -> tuple[float, float]:
        """The transmitter's linear power gain, and the power of its distortion on the pilots' bins (EVM²)."""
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
        mean = from_db(-_PEAK_OVER_MEAN_DB) * self.seconds * self.width
        levels = zip(found.links, found.table[:, 0].tolist(), strict=True)
        return {(x.transmitter, x.receiver): mean * from_db(level_db - x.gain_db) for x, level_db in levels}

    def phase_noise(self, radio: Radio) -> NDArray[np.float64]:
        """For each offset between two combs, the share of one's power that phase noise leaks into the other."""
        spacing = self.scenario.subcarrier_spacing
        away = np.arange(-self.width / 2, self.width / 2, step := min(spacing, PHASE_NOISE_CORNER) / 8)
        near = (away / spacing - np.arange(self.comb)[:, None] + self.comb / 2) % self.comb - self.comb / 2
        caught = (np.sinc(near) / np.sinc(near / self.comb)) ** 2
        return np.asarray(self.comb * (caught * phase_density(radio, away)).sum(axis=1) * step)


class Floor(NamedTuple):
    terms: NDArray[np.complex128]  # (TERMS, draws, antennas, antennas), covariances in mW/Hz
    inverse: NDArray[np.complex128]  # the inverse of the terms' sum
    kept: float  # the share of a target's power that is left after the rejection across pulses


class Budget:
    """The link budget of each station. With `repeats`, it assumes that the design's pulses repeat.

    `shift` is the target's Doppler shift in hertz, of either sign, or None for one far from the clutter's.
    """

    def __init__(self, pilots: Pilots, world: Surroundings, radio: Radio, repeats: bool, shift: float | None) -> None:
        self.shift = shift
        self._pilots, self.world, self.radio, self._repeats = pilots, world, radio, repeats
        self._floors: dict[int, Floor] = {}
        self._gains: dict[int, NDArray[np.float64]] = {}
        self._gain, distortion = pilots.distortion(radio)
        if shift is not None:
            self._gain *= pilots.clutter_response(np.array([shift]))[0] * (shift <= pilots.scenario.max_doppler)
        self._unrejected = from_db(-_PHASE_NOISE_REJECTION_DB * (repeats and radio.antennas == 1))
        self._distortion = distortion + from_db(radio.image_db)
        self._phase = 2 * self._unrejected * pilots.phase_noise(radio)

    def _shares(self, station: int, others: NDArray[np.int64], locked: bool) -> NDArray[np.float64]:
        """The share of each other station's power that acts as noise. `locked` ones share this one's oscillator."""
        pilots = self._pilots
        apart = (np.resize(pilots.offsets, len(self.world.stations))[others] - pilots.offsets[station]) % pilots.comb
        shares = np.zeros(len(others)) if locked else self._phase[apart]
        if self._repeats:
            return shares
        sidelobes = np.array([pilots.sidelobes.get((int(other), station), 0) for other in others])
        return np.asarray(
            shares + sidelobes + np.where(apart == 0, pilots.comb * self._distortion, 2 * from_db(self.radio.image_db))
        )

    def _covariance(self, powers: Any, vectors: Any) -> NDArray[np.complex128]:
        """The spatial covariance of paths with (draws, paths) powers and (draws, paths, antennas) steering vectors."""
        vectors = np.broadcast_to(vectors, (_DRAWS, *np.shape(vectors)[-2:]))
        return np.asarray((vectors.mT * np.asarray(powers)[..., None, :]) @ vectors.conj() / self._pilots.width)

    def _own(self, station: int, rng: np.random.Generator) -> NDArray[np.complex128]:
        """The covariance of the station's own leakage, its ground clutter and its site's other sectors."""
        pilots, world, radio, antennas = self._pilots, self.world, self.radio, self.radio.antennas
        metres, azimuths, ground = world.ground(station, SPEED_OF_LIGHT / 2 / max(1.8 * pilots.width, 15e6))
        # Range correlation: an echo is mixed with the oscillator that sent it, so its phase noise grows with its delay.
        away = np.linspace(0, pilots.width, 400)[1:]
        weights = 2 * self._unrejected * phase_density(radio, away) * (1 - away / pilots.width) * away[0]
        shares = 4 * np.sin(np.pi * np.outer(2 * metres / SPEED_OF_LIGHT, away)) ** 2 @ weights
        distortion = 0 if self._repeats else pilots.comb * self._distortion
        shares += distortion + (0 if self._repeats else pilots.beyond_prefix(metres))
        others, powers = world.sectors(station)
        leaked = 0 if radio.isolation_db is None else world.powers[station] * from_db(-radio.isolation_db)
        powers = np.r_[leaked * distortion, powers * self._shares(station, others, True)]
        vectors = np.exp(2j * np.pi * rng.random((_DRAWS, len(powers), antennas)))
        return self._covariance(shares @ ground, world.steering(self.radio, station, azimuths)) + self._covariance(
            powers, vectors
        )

    def floor(self, station: int) -> Floor:
        if station not in self._floors:
            self._floors[station] = self._floor(station)
        return self._floors[station]

    def _floor(self, station: int) -> Floor:
        pilots, world, radio, rng = self._pilots, self.world, self.radio, np.random.default_rng(0)
        sites, antennas = world.sites(station), radio.antennas
        powers = np.array([site.powers @ self._shares(station, site.stations, False) for site in sites])
        direct, rises = np.array([(site.azimuth, site.elevation) for site in sites]).reshape(-1, 2).T
        toward = world.steering(self.radio, station, direct, rises)
        aside = rng.uniform(-1, 1, (_DRAWS, len(sites))) * REFLECTION_DEGREES

        def from_sites(each: NDArray[np.float64]) -> NDArray[np.complex128]:
            reflected = self._covariance(
                each * world.reflected(station, direct, aside),
                world.steering(self.radio, station, direct + aside, rises),
            )
            return self._covariance(each, toward) + reflected

        thermal = np.broadcast_to(noise_density(radio) * np.eye(antennas), (_DRAWS, antennas, antennas))
        terms, kept = np.stack([thermal, self._own(station, rng), from_sites(powers)]), 1.0
        terms[1:] *= 1 if self._repeats else from_db(-_CORRECTED_DB)
        # Each channel's IQ image has its own phase, so the image of a nulled signal falls outside the null.
        phases = np.exp(2j * np.pi * rng.random((_DRAWS, antennas, 1)))
        terms[1:] += from_db(radio.image_db) * phases * terms[1:].conj() * phases.conj().mT
        if self._repeats and sites:
            # Each site has three slow-time components: its signal, its clock's drift, and the IQ image of its signal.
            whole = np.array([site.powers.sum() for site in sites])
            drift = (
                2 * math.pi * (radio.carrier_error or 0) * native(pilots.scenario).duration() * pilots.width
            ) ** 2 / 216
            inverse = np.linalg.inv(terms.sum(axis=0))[0]
            gains = ((toward.conj() @ inverse) * toward).sum(axis=1).real / antennas
            inrs = np.stack(
                [gains, gains * drift, np.full(len(sites), np.trace(inverse).real / antennas * from_db(radio.image_db))]
            )
            inrs *= whole / pilots.width * pilots.pulses
            rejected = inrs > max(
                _LEAST_REJECTED_INR,
                np.sort(inrs.ravel())[::-1][int(_MOST_REJECTED * (pilots.pulses - 1)) :].max(initial=0),
            )
            left = np.array([1, drift, from_db(radio.image_db)]) @ ~rejected
            terms[2] += from_sites(whole * left)
            # A component's estimation error is one antenna's floor, divided by the cells that it is estimated from.
            # For an IQ image, the residue has the image's own spatial signature.
            error = np.trace(terms.sum(axis=0)[0]).real / antennas * pilots.width / (antennas * pilots.cells)
            terms[2] += self._covariance(error * rejected[2], phases.mT * toward.conj())
            kept = 1 - rejected.sum() / pilots.pulses
        return Floor(terms, np.linalg.inv(terms.sum(axis=0)), kept)

    def echo(self, station: int, metres: Any, azimuths: Any, rcs: float, rise: float) -> tuple[Any, Any]:
        """The elevation of a target `rise` metres above the array, and the echo's power."""
        elevations = np.degrees(np.arcsin(np.clip(rise / np.maximum(metres, 1e-9), -1, 1)))
        return elevations, self.world.echo(station, metres, azimuths, rcs, elevations)

    def _array_gain(self, station: int, azimuths: Any, elevations: Any) -> NDArray[np.float64]:
        """The MVDR beam's gain over the floor. It is computed on a grid of direction cosines, and interpolated."""
        from scipy.interpolate import interpn

        rows, columns = self.radio.rows, self.radio.antennas // self.radio.rows
        across = np.linspace(-1, 1, _POINTS_PER_BEAM * columns + 1)
        up = np.linspace(-1, 1, _POINTS_PER_BEAM * (rows - 1) + 2)  # one row's gain is the same at all elevations
        if station not in self._gains:
            inverse, (row, column) = self.floor(station).inverse, np.divmod(np.arange(rows * columns), columns)
            towards = (np.exp(1j * np.pi * (np.outer(across, column) + sine * row)) for sine in up)
            gains = [np.median(((each.conj() @ inverse) * each).sum(axis=-1).real, axis=0) for each in towards]
            self._gains[station] = np.array(gains)
        turn, rise = np.radians(self.world.facing(station, azimuths, elevations))
        cosines = np.stack([np.sin(rise), np.sin(turn) * np.cos(rise)], axis=-1)
        return np.reshape(interpn((up, across), self._gains[station], cosines, bounds_error=False), turn.shape)

    def snr_db(self, station: int, metres: Any, azimuths: Any, rcs: float, rise: float) -> NDArray[np.float64]:
        """The predicted SNR of a target, which is −inf beyond the zone."""
        pilots, floor = self._pilots, self.floor(station)
        rises, echo = self.echo(station, metres, azimuths, rcs, rise)
        gain = self._array_gain(station, azimuths, rises)
        echo = echo * (1 - pilots.beyond_prefix(metres)) ** 2
        snr = echo * self._gain * pilots.seconds * floor.kept * gain * ((metres <= pilots.zone) & (metres >= abs(rise)))
        with np.errstate(divide="ignore"):
            return np.asarray(10 * np.log10(snr) - _RECEIVER_LOSS_DB)

    def shares_db(self, station: int, azimuths: NDArray[np.float64]) -> list[float]:
        """Each term's share of the floor, as the median over these azimuths.

        The gain that an array loses by nulling a term counts toward that term. So the thermal noise's share is the
        actual SNR over the SNR in thermal noise alone.
        """
        floor, toward = self.floor(station), self.world.steering(self.radio, station, azimuths)
        sums = [floor.terms[0], floor.terms[0] + floor.terms[1], floor.terms.sum(axis=0)]
        levels = np.array(
            [np.median(1 / ((toward.conj() @ np.linalg.inv(each)) * toward).sum(axis=-1).real) for each in sums]
        )
        levels[2] /= floor.kept
        return [
            10 * math.log10(share) if share > 1e-12 else -math.inf for share in np.diff(levels, prepend=0) / levels[2]
        ]
