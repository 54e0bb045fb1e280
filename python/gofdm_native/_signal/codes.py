"""Slow-time coding: a frame that is one pulse, repeated under a code of signs, and the choice of those codes.

An amplifier, a filter, a late echo and an IQ image all commute with a change of sign. Everything that a site's radios
send is then one vector over the pulses, which a receiver can estimate and reject. So the groups of one site share a
code. The frame's map is the pulse's map times the cross-ambiguity of the codes, which are chosen to keep that low.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._scenario.geometry import grid_shape, positions, window_weights
from .._scenario.links import Link, is_echo
from .._scenario.scenario import Scenario, symbol_starts
from .._scenario.stations import sites

LONG_FRAME = 16  # pulses; each rejected neighbour costs a receiver one pulse's degree of freedom
_TIMING_TOLERANCE = 0.04  # the timing difference allowed between pulses, in symbols; NR's longer prefix causes one
_POINTS_PER_CELL = 4, 32  # per Doppler cell: for choosing the codes, and for measuring them to 0.01 dB
_NORMS = 2, 4, 8  # the p-norms of the power, used in turn; a low p finds the broad shape, a high p lowers the peak
_TRIED_FLIPS = 8  # the flips with the steepest gradients are evaluated exactly, as a gradient is only an estimate
_LEAST_WEIGHT_DB = -6.0  # the floor on a link's weight, so that even a weak link's codes differ enough for rejection


def pulse_symbols(scenario: Scenario) -> int:
    """The number of symbols in a pulse: the shortest run whose bins and timing repeat throughout the frame."""
    places, starts = positions(scenario), symbol_starts(scenario)
    for each in (n for n in range(1, scenario.symbols) if scenario.symbols % n == 0):
        times = starts.reshape(-1, each)
        even = np.ptp(times - times[:, :1], axis=0).max() < _TIMING_TOLERANCE / scenario.subcarrier_spacing
        # Consecutive symbols belong to one pulse, unless the whole frame is consecutive.
        whole = are_apart(scenario, each) or np.diff(starts).max() < 2 / scenario.subcarrier_spacing
        if even and whole and (places.shape[-2] == 1 or (places[..., each:, :] == places[..., :-each, :]).all()):
            return each
    return scenario.symbols


def are_apart(scenario: Scenario, each: int) -> bool:
    """Whether pulses of `each` symbols are far enough apart to have no inter-symbol interference between them."""
    times = symbol_starts(scenario).reshape(-1, each)
    return bool((times[1:, 0] - times[:-1, -1]).min(initial=math.inf) >= 2 / scenario.subcarrier_spacing)


def is_long(scenario: Scenario) -> bool:
    """Whether the frame has enough separate, equal pulses for a receiver to reject interference in slow time."""
    each = pulse_symbols(scenario)
    return scenario.symbols // each >= LONG_FRAME and are_apart(scenario, each)


def repeated(pulse: NDArray[Any], codes: NDArray[Any]) -> NDArray[Any]:
    """The (D, K, M) grid of pulses (D, symbols, M) that repeat under codes (D, pulses)."""
    return np.asarray(codes[:, :, None, None] * pulse[:, None]).reshape(len(pulse), -1, pulse.shape[2])


def factors(grid: NDArray[Any], each: int) -> tuple[NDArray[Any], NDArray[Any], bool]:
    """Factors a grid into one pulse of `each` symbols and a code, for each group.

    Returns the strongest pulse, the least-squares code at unit mean power, and whether their product is the grid up to
    its scale.
    """
    pulses = grid.reshape(len(grid), -1, each * grid.shape[2])
    energies = (np.abs(pulses) ** 2).sum(axis=2)
    pulse = pulses[np.arange(len(grid)), (energies > (1 - 1e-6) * energies.max(axis=1, keepdims=True)).argmax(axis=1)]
    codes = (pulses @ pulse[..., None].conj())[..., 0] / np.maximum(energies.max(axis=1, keepdims=True), 1e-300)
    exact = np.abs(pulses - codes[..., None] * pulse[:, None]).max() <= 1e-6 * np.abs(pulses).max()
    codes /= np.sqrt(np.mean(np.abs(codes) ** 2, axis=1, keepdims=True)) + 1e-300
    return pulse.reshape(len(grid), each, -1), codes, bool(exact)


class Coding:
    """Chooses the sign codes of a scenario's groups. `codes` has the existing groups' codes after the new ones'.

    If `own` gives the new groups' codes, it keeps those.
    """

    def __init__(
        self, scenario: Scenario, each: int, existing: NDArray[Any] | None = None, own: NDArray[Any] | None = None
    ) -> None:
        self._scenario, self._times = scenario, symbol_starts(scenario)[::each]
        weights = window_weights(scenario).get("doppler_window", np.ones(scenario.symbols))
        self._weights = weights.reshape(-1, each).sum(axis=1) / weights.sum()
        new, pulses = grid_shape(scenario)[0], len(self._times)
        codes = np.random.default_rng(0).choice([-1.0, 1.0], (new, pulses)) if own is None else own
        codes = codes if existing is None else np.concatenate([codes, existing])
        # A group takes the code of its site's last group. Existing groups come last, so their codes are kept.
        site = np.arange(len(codes))
        if scenario.network is not None:
            site[: len(scenario.network.stations)] = sites(scenario.network.stations)[: len(codes)]
        signed = np.isclose(np.abs(codes.real), 1).all(axis=1)
        owners = {each: group for group, each in enumerate(site) if signed[group] or group < new}
        owner = np.array([owners[each] if group < new else group for group, each in enumerate(site)])
        all_pairs = (Link(p, q) for p in range(len(codes)) for q in range(min(p, new)))
        links = all_pairs if scenario.links is None else scenario.links
        self.links = [x for x in links if not is_echo(x) and max(x.transmitter, x.receiver) < len(codes)]
        if own is not None:
            self.codes, self.signs = codes, own
            return
        self._choose(codes, owner, np.unique(owner[owner < new]))
        self.codes = codes[owner]
        self.signs = np.sign(self.codes[:new].real)

    def _steering(self, highest: float, points_per_cell: int) -> NDArray[np.complex128]:
        """Doppler steering vectors as (pulses, shifts), from 0 to `highest` or to the pulse repetition frequency."""
        period = np.ptp(self._times) / (len(self._times) - 1)
        cells = min(highest * period, 1) * len(self._times)
        shifts = np.linspace(0, min(highest, 1 / period), math.ceil(points_per_cell * cells) + 1)
        return np.asarray(self._weights[:, None] * np.exp(2j * np.pi * np.outer(self._times, shifts)))

    def _reach(self, link: Link) -> float:
        """The largest difference between a shift of the link and a Doppler bin."""
        return self._scenario.max_doppler + max(map(abs, link.shift))

    def _choose(self, codes: NDArray[Any], owner: NDArray[np.int64], free: NDArray[np.int64]) -> None:
        gains_db = np.full((len(codes), len(codes)), -np.inf)
        for link in self.links:
            p, q = owner[link.transmitter], owner[link.receiver]
            gains_db[p, q] = gains_db[q, p] = max(gains_db[p, q], link.gain_db) if p != q else -np.inf
        if not np.isfinite(top_db := gains_db.max()):
            return
        gains = 10 ** (np.maximum(gains_db - top_db, _LEAST_WEIGHT_DB) / 10)
        steering = self._steering(max(map(self._reach, self.links)), _POINTS_PER_CELL[0])
        for norm in np.repeat(_NORMS, 2):
            for site in free:
                if (linked := np.isfinite(gains_db[site])).any():
                    _flip_signs(codes[site], codes[linked], gains[site, linked, None], steering, norm)

    def peaks_db(self, links: list[Link]) -> list[float]:
        """For each link, the highest level of its codes' cross-ambiguity in the zone."""
        steering = self._steering(max(map(self._reach, links), default=0), _POINTS_PER_CELL[1])
        distinct, numbers = np.unique(self.codes, axis=0, return_inverse=True)
        pairs = [(numbers[link.transmitter], numbers[link.receiver]) for link in links]
        products = {(p, q): distinct[p] * distinct[q].conj() for p, q in set(pairs)}
        peaks = {pair: np.abs(np.stack([each, each.conj()]) @ steering).max() for pair, each in products.items()}
        return [20 * math.log10(max(peaks[pair], 1e-6)) for pair in pairs]


def _flip_signs(
    code: NDArray[Any], others: NDArray[Any], gains: NDArray[Any], steering: NDArray[Any], norm: int
) -> None:
    """Greedy bit flipping: flips signs of `code` in place while that lowers the p-norm of its cross-ambiguities."""
    maps = (code * others) @ steering
    while True:
        power = gains * np.abs(maps) ** 2
        slopes = -(code * others * ((gains * power ** (norm - 1) * maps.conj()) @ steering.T)).real.sum(axis=0)
        tried = np.argsort(slopes)[:_TRIED_FLIPS]
        flipped = maps - 2 * (code * others).T[tried, :, None] * steering[tried, None]
        costs = ((gains * (flipped.real**2 + flipped.imag**2)) ** norm).sum(axis=(1, 2))
        if costs.min() >= (1 - 1e-6) * (power**norm).sum():
            return
        code[tried[costs.argmin()]] *= -1
        maps = flipped[costs.argmin()]
