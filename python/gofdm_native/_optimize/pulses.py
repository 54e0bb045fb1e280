"""A long frame as one pulse that repeats under a phase code.

Each map is then the pulse's map times the code's, so the pulse is designed alone, and the code after it. A group's own
code cancels in its echoes, and changes no PAPR and no spectrum. The cost no longer grows with the number of pulses.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine import scenario as geometry
from .._engine.links import Link
from .._engine.on_air import COARSE, ECHO, Existing, is_large, survey
from .._engine.patterns import random_level_db, with_bins
from .._engine.scenario import Scenario
from .._model.design import from_sequences
from .._model.spreading import Identity
from .._model.waveform import Waveform, spreading
from .driver import drive
from .method import Status
from .problem import Candidate, Goal, Problem
from .staged import Staged, StagedState
from .starts import random_phases
from .states import stored

_LEAST_PULSES = 8  # a shorter code has little to optimise, and its frame costs little
_MANY_PILOTS = 2e5  # in all the groups; a smaller frame is designed whole in a few seconds
# The share of a pulse's phases that the nulls may take. With more, a whole frame's design is up to 3 dB better.
_MOST_NULLED = 0.7
_UNEVENNESS = 0.04  # of a symbol, by which the times within the pulses may differ, as NR's longer prefix makes them
_CODE_PEAK_DB = 3.0  # about how far an optimised code's peak lies above its mean
_CODED_RANGE_DB = 15.0  # a link further below the highest cannot set the peak under any code


def _pulse_length(s: Scenario) -> int | None:
    """The fewest symbols whose bins and spacings repeat all through the frame."""
    places, starts = np.broadcast_to(geometry.positions(s), geometry.grid_shape(s))[..., 0], geometry.symbol_starts(s)
    for each in (n for n in range(1, s.symbols // _LEAST_PULSES + 1) if s.symbols % n == 0):
        times, rows = starts.reshape(-1, each), places.reshape(s.groups, -1, each)
        even = np.ptp(times - times[:, :1], axis=0).max() < _UNEVENNESS / s.subcarrier_spacing
        # Within a pulse the symbols may spill into each other, but no pulse may spill into the next.
        apart = (times[1:, 0] - times[:-1, -1]).min() > 2 / s.subcarrier_spacing
        if even and apart and (rows == rows[:, :1]).all():
            whole = geometry.positions(s)
            return each if whole.shape[-2] == 1 or (whole[..., each:, :] == whole[..., :-each, :]).all() else None
    return None


def _has_room_for_nulls(problem: Problem, each: int) -> bool:
    s = problem.scenario
    groups = s.groups + (0 if problem.existing is None else len(problem.existing.grid))
    cells = (2 * geometry.last_delay(s) + 1) * geometry.band(s).span / s.fft_size
    return 2 * (groups - 1) * cells < _MOST_NULLED * each * s.subcarriers


def _factors(existing: Existing, each: int) -> tuple[Existing, NDArray[np.complex128]] | None:
    """The existing groups' pulse and code, if they were designed in this way too."""
    pulses = existing.grid.reshape(len(existing.grid), -1, each * existing.grid.shape[2])
    code = (pulses @ pulses[:, 0, :, None].conj())[..., 0] / np.maximum(
        (np.abs(pulses[:, :1]) ** 2).sum(axis=2), 1e-300
    )
    if np.abs(pulses - code[..., None] * pulses[:, :1]).max() > 1e-6 * np.abs(pulses).max():
        return None
    return Existing(existing.grid[:, :each], None if existing.bins is None else existing.bins[:, :each]), code


def pulse_problem(problem: Problem) -> Problem | None:
    """The problem of one pulse, if the frame is long enough to be designed in this way and loses little by it."""
    s, plain = problem.scenario, isinstance(spreading(problem.waveform, problem.scenario).time, Identity)
    if (
        problem.phases
        or not plain
        or problem.start_kind != "random"
        or math.prod(geometry.grid_shape(s)) < _MANY_PILOTS
    ):
        return None
    if (each := _pulse_length(s)) is None or not (
        is_large(s) or (problem.effort != "thorough" and _has_room_for_nulls(problem, each))
    ):
        return None
    factors = problem.existing and _factors(problem.existing, each)
    if problem.existing and not factors:
        return None
    times = tuple(geometry.symbol_starts(s)[:each])
    cells = 2 * s.max_doppler * (times[-1] + 1 / s.subcarrier_spacing)
    pulse = with_bins(
        s,
        geometry.frequencies(s)[..., :each, :],
        symbols=each,
        symbol_times=times,
        symbol_interval=None,
        network=None,
        doppler_window=None,
        doppler_sidelobe_start=None,
        doppler_bins=min(s.doppler_bins, 2 * math.ceil(2 * cells) + 1),
        sidelobe_start=geometry.first_sidelobe(s),
    )
    gain_db = random_level_db(pulse) - random_level_db(s) - _CODE_PEAK_DB
    goals = tuple(
        goal._replace(start=goal.start[:, :each], cpsl_limit_db=goal.cpsl_limit_db + gain_db) for goal in problem.goals
    )
    return replace(problem, scenario=pulse, goals=goals, existing=factors[0] if factors else None)


@stored
class PulseState(NamedTuple):
    status: Status
    pulse: StagedState


class RepeatedPulse:
    """A checkpoint of an earlier release holds the state of the whole frame, and goes on with that."""

    def __init__(self, problem: Problem, pulse: Problem) -> None:
        self._problem, self._pulse_problem, self._pulse = problem, pulse, Staged(pulse)

    @cached_property
    def _whole(self) -> Staged:
        return Staged(self._problem)

    def start(self) -> PulseState:
        return PulseState((state := self._pulse.start()).status, state)

    def migrated(self, saved: dict[str, Any]) -> StagedState:
        return self._whole.migrated(saved)

    def step(self, state: PulseState | StagedState) -> PulseState | StagedState:
        if isinstance(state, StagedState):
            return self._whole.step(state)
        return PulseState((following := self._pulse.step(state.pulse)).status, following)

    def fraction(self, state: PulseState | StagedState) -> float:
        return self._whole.fraction(state) if isinstance(state, StagedState) else self._pulse.fraction(state.pulse)

    def _coded_links(self, candidate: Candidate) -> list[Link] | None:
        """The links with the pulse's levels as their gains, and with nothing left of their delays."""
        pulse = self._pulse_problem
        if not pulse.links:
            return None
        grid = from_sequences(pulse.scenario, pulse.waveform, *candidate).grid
        found = survey(grid, pulse.scenario, pulse.existing, COARSE, pulse.threads, every_link=True)
        heard = [(link, each.level_db) for link, each, kind in zip(*found, strict=True) if kind != ECHO]
        top_db = max(level_db for _, level_db in heard)
        return [
            replace(link, delay=(0, 0), gain_db=level_db - top_db)
            for link, level_db in heard
            if level_db >= top_db - _CODED_RANGE_DB
        ]

    def _code(self, candidate: Candidate, seed: int, optimized: bool) -> NDArray[np.complex128]:
        """A frame whose symbols are the pulses, each a single sample, has the code's maps."""
        problem, each = self._problem, self._pulse_problem.scenario.symbols
        s, pulses = problem.scenario, problem.scenario.symbols // each
        start = random_phases(np.random.default_rng(seed), (s.groups, pulses, 1))
        if not optimized or not problem.has_cross_af:
            return start
        weights = (
            geometry.window_weights(s).get("doppler_window", np.ones(s.symbols)).reshape(pulses, each).mean(axis=1)
        )
        scenario = Scenario(
            groups=s.groups,
            symbols=pulses,
            subcarriers=1,
            fft_size=1,
            subcarrier_spacing=geometry.sample_rate(s),
            max_doppler=s.max_doppler,
            doppler_bins=s.doppler_bins,
            symbol_times=tuple(geometry.symbol_starts(s)[::each]),
            doppler_window=tuple(weights),
            links=self._coded_links(candidate),
        )
        factors = problem.existing and _factors(problem.existing, each)
        existing = Existing(factors[1][..., None]) if factors else None
        code = Problem(
            scenario,
            Waveform("cp-ofdm"),
            (Goal(start, seed, 0.0),),
            problem.arrays,
            np.ones(1),
            effort="quick",
            existing=existing,
            threads=problem.threads,
        )
        return drive(lambda: Staged(code), code).candidates[0].sequences

    def results(self, state: PulseState | StagedState) -> list[Candidate]:
        if isinstance(state, StagedState):
            return self._whole.results(state)
        found = []
        for candidate, goal in zip(self._pulse.results(state.pulse), self._problem.goals, strict=True):
            frame = self._code(candidate, goal.seed, state.status.done)[..., None] * candidate.sequences[:, None]
            found.append(candidate._replace(sequences=frame.reshape(self._problem.shape)))
        return found
