"""A design's levels when real radios send it, and the receivers still correlate with the clean pilots."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._design.design import Design
from .._scenario.existing import WITH_EXISTING, Existing, among_new
from .._scenario.geometry import band, first_sidelobe, window_weights
from .._scenario.links import is_echo
from .._scenario.scenario import sample_rate
from .._score.scorer import InStep, OnAir, measure
from ._radio import Amplifier, Radio, bodies_of, oscillator, transmitted

_BACKOFFS_DB = 9.0, 6.0, 3.0, 0.0


class TwoLevels(NamedTuple):
    apsl_db: float
    cpsl_db: float


class RadioLevels:
    """A radio also puts power on the band's other bins, so all of them are scored."""

    def __init__(self, design: Design) -> None:
        s, (first, span, _) = among_new(design.scenario), band(design.scenario)
        self._design, self._bins, self._seeds = design, np.arange(first, first + span), np.random.default_rng(0)
        window = window_weights(s).get("range_window")
        self._scenario = replace(
            s,
            subcarriers=span,
            subcarrier_indices=tuple(self._bins),
            sidelobe_start=first_sidelobe(s),
            range_window=None if window is None else tuple(window),
            network=None,
        )
        self._clean = self._grid(Radio(backoff_db=None, image_db=None, phase_noise_dbc=None))

    def _grid(self, radio: Radio) -> NDArray[np.complex128]:
        s, rows = self._design.scenario, []
        for group in range(s.groups):
            bodies = transmitted(bodies_of(self._design, [group])[0], radio)
            phases = np.resize(oscillator(radio, bodies.size, sample_rate(s), self._seeds), bodies.shape)
            rows.append(np.fft.fft(bodies * phases)[:, self._bins % s.fft_size])
        return np.array(rows)

    def _cpsl_db(self, sent: NDArray[np.complex128]) -> float:
        s, groups = self._scenario, self._scenario.groups
        if s.links is not None:  # what is sent stands in for groups that are on air
            links = [replace(link, transmitter=groups + link.transmitter) for link in s.links if not is_echo(link)]
            return OnAir(replace(s, links=links), Existing(sent)).search(self._clean).highest(WITH_EXISTING)
        others = (
            InStep(replace(s, groups=1), Existing(np.delete(self._clean, group, 0)))
            for group in range(groups * (groups > 1))
        )
        return max(
            (scorer.existing_cpsl_db(grid[None]) for scorer, grid in zip(others, sent, strict=False)), default=-math.inf
        )

    def __call__(self, radio: Radio) -> TwoLevels:
        sent = self._grid(radio)
        # The scorer takes one grid for both sides of an echo, so each side gets half of the error's power.
        gains = (sent * self._clean.conj()).sum(axis=(1, 2), keepdims=True) / (np.abs(self._clean) ** 2).sum(
            axis=(1, 2), keepdims=True
        )
        halved, s = self._clean + (sent / gains - self._clean) / math.sqrt(2), self._scenario
        apsl_db = (
            InStep(s).apsl_db(halved)
            if s.links is None
            else measure(halved, replace(s, links=list(filter(is_echo, s.links)))).apsl_db
        )
        return TwoLevels(apsl_db, self._cpsl_db(sent))


def levels_through(design: Design, radio: Radio) -> tuple[TwoLevels, dict[float, TwoLevels], dict[str, TwoLevels]]:
    """Through the whole radio, through its amplifier alone at some back-offs, and through each other fault alone."""
    levels, ideal = RadioLevels(design), Radio(backoff_db=None, image_db=None, phase_noise_dbc=None)
    amplifier = radio.amplifier or Amplifier()
    by_backoff = {db: levels(replace(ideal, amplifier=replace(amplifier, backoff_db=db))) for db in _BACKOFFS_DB}
    faults: dict[str, dict[str, Any]] = {
        "phase noise": {"phase_noise_dbc": radio.phase_noise_dbc},
        "image": {"image_db": radio.image_db},
    }
    return (
        levels(radio),
        by_backoff,
        {name: levels(replace(ideal, **fault)) for name, fault in faults.items() if None not in fault.values()},
    )
