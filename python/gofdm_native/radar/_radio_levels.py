"""A design's levels when real radios send it, and the receivers still correlate with the clean pilots."""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.kernel import ambiguity
from .._design.design import Design
from .._scenario.existing import Existing, among_new, counted_links
from .._scenario.geometry import band, dopplers, first_sidelobe, last_delay, window_weights
from .._scenario.links import is_echo, native_link
from .._scenario.patterns import oversampled
from .._scenario.scenario import native, sample_rate
from .._score.scorer import PeriodicScorer
from ._radio import Amplifier, Radio, bodies_of, oscillator, transmitted

_BACKOFFS_DB = 9.0, 6.0, 3.0, 0.0


class TwoLevels(NamedTuple):
    apsl_db: float
    cpsl_db: float


class RadioLevels:
    """A radio also puts power on the band's other bins, so all of them are scored."""

    def __init__(self, design: Design) -> None:
        design = replace(design, scenario=oversampled(design.scenario))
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

    def _on_air(self, sent: NDArray[np.complex128]) -> TwoLevels:
        """What is sent follows the clean pilots, as existing groups would."""
        s, links = self._scenario, counted_links(self._scenario)
        moved = [native_link(replace(link, transmitter=s.groups + link.transmitter)) for link in links]
        echoes = np.array([is_echo(link) for link in links])
        for link in itertools.compress(moved, echoes):
            link.stands_in = True
        grid, classes = np.concatenate([self._clean, sent]), echoes.astype(int).tolist()
        levels = _core.link_peaks(native(s), grid, moved, classes, _core.Depth.thorough, 0, -1, None)[:, 0]
        return TwoLevels(*(float(levels[chosen].max(initial=-math.inf)) for chosen in (echoes, ~echoes)))

    def _in_step(self, sent: NDArray[np.complex128]) -> TwoLevels:
        s, sidelobe, cpsl_db = self._scenario, 0.0, -math.inf
        delays = np.minimum(np.arange(s.fft_size), np.arange(s.fft_size, 0, -1))
        in_lobe = np.abs(dopplers(s))[:, None] < native(s).first_doppler_sidelobe() * (1 - 1e-9)
        counted = (delays <= last_delay(s)) & ~(in_lobe & (delays < first_sidelobe(s)))
        for group, own in enumerate(sent):
            cells = ambiguity([own, self._clean[group]], replace(s, groups=2), 0, 1)
            sidelobe = max(sidelobe, np.abs(cells[counted]).max(initial=0))
            if s.groups > 1:
                others = PeriodicScorer(replace(s, groups=1), Existing(np.delete(self._clean, group, 0)))
                cpsl_db = max(cpsl_db, others.existing_cpsl_db(own[None]))
        return TwoLevels(20 * math.log10(sidelobe) if sidelobe else -math.inf, cpsl_db)

    def __call__(self, radio: Radio) -> TwoLevels:
        return (self._in_step if self._scenario.links is None else self._on_air)(self._grid(radio))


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
