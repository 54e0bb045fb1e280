"""The stages of the staged method, for each effort.

The norms rise toward the maximum and the PAPR's penalty with them, since each stage must start near its own optimum.
The budgets were tuned at the reference scenario, so that one more evaluation gains about equally in every stage.
"""

import math
from typing import NamedTuple

import numpy as np

from .descent import Budget
from .loss.stage import COARSE, EXACT, FINE, FINEST, MEDIUM, SKETCH, Grids, Stage


class Phase(NamedTuple):
    stage: Stage
    budget: Budget


# Evaluations, grids, the auto and cross norms, the PAPR's penalty, and the depth of the floor.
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
_MASKED_EVALUATIONS = 25, 72, 130, 112, 40, 20  # at standard effort; a mask's many equal peaks settle later
# A stage goes on for up to this many more evaluations while a round gains this many dB. At the reference scenario none
# does; a deep level falls steadily for hundreds.
_EXTENSIONS = {"quick": (90, 0.15), "standard": (450, 0.07), "thorough": (3000, 0.01)}
# A round must gain this much more where two levels are traded by weight, as is usual in a sweep: while the floor is
# high, since the later stages undo most of that gain, and after it. The second saves a quarter of a small design's time
# for 0.5 dB, and the first a tenth for 0.05 dB.
_TRADED_FACTORS = 6.6, 2.2
_INTEGRATED_FACTOR = 0.1  # the same for an ISL, which falls slowly but for hundreds of steps, by 1.4 dB in all
_MOST_SOFTENING = 32.0  # a deep level's norm is divided by up to this, which speeds L-BFGS up and loosens the peak
_MOST_SOFTENING_AT_THE_END = 8.0  # in the last stage the peak itself must be low
# By the floor's depth. Under a low norm the APSL is above where it will end, and a limit that took all the weight then
# would cost the CPSL several dB that the short last stages cannot win back.
_MOST_APSL_WEIGHT = (0.45, 0.9, 1.0), (0.6, 0.7, 1.0)
WARM_START = 2  # the first stage for an optimised start, which the low norms before it would undo

# After the stages, a design that still misses a limit aims further inside it. If only the PAPR is left, that term
# alone moves it the last few thousandths of a dB, which is far cheaper.
_TIGHTENING_EVALUATIONS = 120
_REPAIR_TURNS = 5  # each starts from the exact levels, which with links the loss only estimates
_PAPR_REPAIR = Phase(Stage(EXACT, papr_penalty=1e6, squared_excess=True, envelope_only=True), Budget(300))


def schedule(effort: str, masked: bool, integrated: bool) -> list[Phase]:
    more, worthwhile_db = _EXTENSIONS[effort]
    rows = _ROWS[effort]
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
                depth=depth,
                most_softening=_MOST_SOFTENING,
                most_apsl_weight=float(np.interp(depth, *_MOST_APSL_WEIGHT)),
            ),
            Budget(evaluations, evaluations + more, worthwhile_db * _INTEGRATED_FACTOR, for_all=True)
            if integrated
            else Budget(evaluations, evaluations + more, worthwhile_db, traded_factor=_TRADED_FACTORS[depth > 0.5]),
        )
        for evaluations, grids, auto, cross, penalty, depth in rows
    )
    final = last.stage._replace(most_softening=_MOST_SOFTENING_AT_THE_END)
    tightening = final._replace(grids=EXACT, papr_penalty=1e6, tightening=True)
    repairs = [Phase(tightening, Budget(_TIGHTENING_EVALUATIONS)), _PAPR_REPAIR]
    return [*phases, last._replace(stage=final), *repairs * _REPAIR_TURNS]


def is_repair(stage: Stage) -> bool:
    return stage.tightening or stage.envelope_only


def work_done(phases: list[Phase], index: int, evaluations: int) -> float:
    """The share of a schedule's usual work that lies before this evaluation of a stage."""
    work = [
        0 if math.isinf(stage.grids.delay) else budget.evaluations * stage.grids.doppler * (2 + stage.grids.delay)
        for stage, budget in phases
    ]
    within = work[index] * min(evaluations / phases[index].budget.evaluations, 1) if index < len(work) else 0
    return (sum(work[:index]) + within) / sum(work)
