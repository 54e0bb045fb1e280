"""The stages of the staged method, for each objective and effort.

This is a continuation method. The p of each p-norm rises toward the hard maximum, and the PAPR's penalty rises with it,
so that each stage starts near its own optimum. The budgets of `_ROWS` were tuned at the reference scenario, so that one
more evaluation gains about equally in every stage.
"""

from typing import NamedTuple

import numpy as np

from .._limits.term import COARSE, EXACT, FINE, FINEST, MEDIUM, SKETCH, Grids, Stage
from .descent import Budget
from .problem import Problem


class Phase(NamedTuple):
    stage: Stage
    budget: Budget


# Evaluations, grids, the auto and cross norms, the PAPR's penalty, and `Stage.floor_position`.
_Row = tuple[int, Grids, float, float, float, float]
_ROWS: dict[str, tuple[_Row, ...]] = {
    "quick": (
        (20, SKETCH, 8, 8, 3, 0),
        (62, SKETCH, 32, 8, 1e2, 0.3),
        (44, COARSE, 64, 32, 1e3, 0.6),
        (23, MEDIUM, 256, 128, 3e4, 1),
    ),
    "standard": (
        (20, SKETCH, 8, 8, 3, 0),
        (72, SKETCH, 32, 8, 30, 0.2),
        (130, SKETCH, 32, 16, 1e2, 0.45),
        (56, COARSE, 64, 64, 1e3, 0.7),
        (20, MEDIUM, 192, 128, 1e4, 0.9),
        (7, FINEST, 512, 512, 1e5, 1),
    ),
    "thorough": (
        (50, SKETCH, 8, 8, 3, 0),
        (500, SKETCH, 32, 16, 30, 0.2),
        (900, SKETCH, 64, 32, 3e2, 0.45),
        (600, FINE, 128, 64, 1e4, 0.7),
        (450, FINE, 256, 128, 1e5, 0.9),
        (130, FINEST, 1024, 512, 1e6, 1),
    ),
}
# At standard effort; a mask gives many equal peaks, which converge more slowly.
_MASKED_EVALUATIONS = 25, 72, 130, 112, 40, 20
# A stage goes on for up to this many more evaluations while a round gains this many dB. No stage is extended at the
# reference scenario, but a deep level (see _limits/levels.py) falls steadily for hundreds of evaluations.
_EXTENSIONS = {"quick": (90, 0.15), "standard": (450, 0.07), "thorough": (3000, 0.01)}
# Where two levels are traded by weight, a round must gain this many times as much. The first factor applies while the
# floor is high, since later stages undo most of that gain; it saves a tenth of a small design's time for 0.05 dB. The
# second applies after that, and saves a quarter for 0.5 dB.
_TRADED_FACTORS = 6.6, 2.2
# Unimodular cp-ofdm has a fixed APSL, so nothing is traded, and a gain in CPSL is never undone. Its stages may be
# extended twice as far and for smaller gains, which lowers a network or a pulse train by 2 to 6 dB.
_FIXED_SPECTRUM_EXTENSION, _FIXED_SPECTRUM_FACTOR = 2, 0.67
_INTEGRATED_FACTOR = 0.1  # the factor for an ISL, which falls slowly but for hundreds of steps, by 1.4 dB in all
_MAX_NORM_DIVISOR = 32.0  # a deep level's norm is divided by up to this, which is faster but leaves the peak higher
_MAX_NORM_DIVISOR_AT_THE_END = 8.0  # in the last stage the peak itself must be low
# The cap on the APSL's weight, as (floor positions, weights) to interpolate. Under a low norm the APSL is above where
# it will end, and giving it all the weight then would cost the CPSL several dB that the short last stages cannot win
# back.
_MAX_APSL_WEIGHT = (0.45, 0.9, 1.0), (0.6, 0.7, 1.0)
_EXACT_WORK = 100  # of an evaluation on the exact grids, in the units of `work_done`
WARM_START = 2  # the first stage for an optimised start; the low norms of earlier stages would spoil it

# An objective that is one p-norm has these norms, the most evaluations for each, and the gain in dB for which a stage
# takes another round. Starting with the energy and the 4-norm ends about 3% lower than going from 2 straight to 8.
_SINGLE_NORMS = {
    "quick": ((2, 4, 32, 256), 130, 0.01),
    "standard": ((2, 4, 8, 32, 128, 512, 2048), 500, 0.001),
    "thorough": ((2, 4, 8, 16, 32, 128, 512, 2048, 8192), 3000, 0.0001),
}
_LONG_ROUND = 32  # steps; such an objective has no preconditioner to recompute, and its steps are quick
_FIRST_EXACT_NORM = 64  # a lower norm of the envelope is summed on a coarser grid
_PULSE_PAPR_PENALTIES = 10.0, 1e5  # in the first stage and in the last, for a pulse code of free chips

# Feasibility restoration: a design that misses a limit after the last stage aims further inside it. If only the PAPR is
# still over its limit, a stage with that term alone removes the last few thousandths of a dB, which is far cheaper.
_TIGHTENING_EVALUATIONS = 120
_RESTORATION_PASSES = 5  # each starts from the exact levels, which with links the loss only estimates
_PAPR_RESTORATION = Phase(
    Stage(EXACT, papr_penalty=1e6, squared_excess=True, envelope_only=True, restoring=True), Budget(300)
)


def _trading_phases(effort: str, masked: bool, integrated: bool, fixed_spectrum: bool) -> list[Phase]:
    """For an objective that trades the APSL against the CPSL."""
    more, worthwhile_db = _EXTENSIONS[effort]
    rows, factors = _ROWS[effort], _TRADED_FACTORS
    if fixed_spectrum:
        more, factors = _FIXED_SPECTRUM_EXTENSION * more, (_FIXED_SPECTRUM_FACTOR,) * 2
    if masked and effort == "standard":
        rows = tuple((count, *row[1:]) for count, row in zip(_MASKED_EVALUATIONS, rows, strict=True))
    *phases, last = (
        Phase(
            Stage(
                grids,
                auto,
                cross,
                penalty,
                squared_excess=True,
                floor_position=position,
                max_norm_divisor=_MAX_NORM_DIVISOR,
                max_apsl_weight=float(np.interp(position, *_MAX_APSL_WEIGHT)),
            ),
            Budget(evaluations, evaluations + more, worthwhile_db * _INTEGRATED_FACTOR, for_all=True)
            if integrated
            else Budget(evaluations, evaluations + more, worthwhile_db, traded_factor=factors[position > 0.5]),
        )
        for evaluations, grids, auto, cross, penalty, position in rows
    )
    final = last.stage._replace(max_norm_divisor=_MAX_NORM_DIVISOR_AT_THE_END)
    return [*phases, last._replace(stage=final)]


def _single_norm_phases(problem: Problem) -> list[Phase]:
    """For an objective that is one p-norm: of all the sidelobes of pulse codes, or of the envelope."""
    norms, most, worthwhile_db = _SINGLE_NORMS[problem.effort]
    if problem.first.objective == "papr":
        alone = not problem.first.limits_a_level
        norms = norms[1:]  # the envelope's energy is constant
        stages = [
            Stage(FINE if p < _FIRST_EXACT_NORM else EXACT, p, p, papr_norm=p, envelope_only=alone) for p in norms
        ]
    else:
        penalties = np.geomspace(*_PULSE_PAPR_PENALTIES, len(norms))
        stages = [Stage(EXACT, p, p, each, squared_excess=True) for p, each in zip(norms, penalties, strict=True)]
        if problem.options.sidelobes == "integrated" and problem.constant_papr:
            stages, most, worthwhile_db = stages[:1], 2 * most, worthwhile_db / 2
    return [
        Phase(stage, Budget(_LONG_ROUND + 1, most, worthwhile_db, True, round_steps=_LONG_ROUND)) for stage in stages
    ]


def schedule(problem: Problem) -> list[Phase]:
    if problem.first.objective == "levels":
        phases = _trading_phases(
            problem.effort,
            problem.mask_spread_db > 0,
            problem.options.sidelobes == "integrated",
            problem.has_fixed_spectrum,
        )
    else:
        phases = _single_norm_phases(problem)
    if problem.start_kind == "optimized":
        phases = phases[min(WARM_START, len(phases) - 1) :]
    tightening = phases[-1].stage._replace(grids=EXACT, papr_penalty=1e6, tightening=True, restoring=True)
    return [*phases, *[Phase(tightening, Budget(_TIGHTENING_EVALUATIONS)), _PAPR_RESTORATION] * _RESTORATION_PASSES]


def work_done(phases: list[Phase], index: int, evaluations: int) -> float:
    """The share of a schedule's usual work that lies before this evaluation of a stage."""
    work = [
        0 if stage.restoring else budget.evaluations * min(stage.grids.doppler * (2 + stage.grids.delay), _EXACT_WORK)
        for stage, budget in phases
    ]
    within = work[index] * min(evaluations / phases[index].budget.evaluations, 1) if index < len(work) else 0
    return (sum(work[:index]) + within) / sum(work)
