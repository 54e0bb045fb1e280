"""What a user must be told before a run, and about the design that it gave."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _checks
from .._design.design import Design, missed_limits
from .._scenario.geometry import first_sidelobe
from .._scenario.patterns import of_groups, oversampled
from .._scenario.pitfalls import warn_of_pitfalls
from .._score.limits import MORE_FREEDOM
from .._score.metrics import Metrics
from .._score.scorer import PeriodicScorer
from .loss.window import window_loss_limit_db
from .request import Request

_SAME_LEVEL_DB = 1.0  # the optimiser lets the other sidelobes rise to about the one that it cannot lower
_DOPPLER_CURE = (
    "The highest sidelobe lies along Doppler, where the sequences can do little. Give the scenario a doppler_window "
    "such as 'hamming', or a deeper one, or raise its doppler_sidelobe_start"
)
# A design has given up its main lobe if a sidelobe has half of the peak's amplitude, and twice what it has before any
# optimising. Designs that keep the main lobe lie near −13 dB or lower, and the others near 0 dB.
_HALF_AMPLITUDE_DB = -6.0
_UNTRADED_DB = 5.0  # a design that was steered to its limit ends within about 1 dB of it
UNTRADED_CAUSE = (
    "since no attempt to trade that for a lower CPSL gained. Rounding to the alphabet is likely to set the CPSL: use "
    "more phases, or more `starts`"
)
MAIN_LOBE_CURE = "For a radar, set an apsl_limit_db, or raise apsl_weight or cpsl_limit_db"


def warn_before(requests: Sequence[Request]) -> None:
    for scenario in dict.fromkeys(request.scenario for request in requests):
        warn_of_pitfalls(scenario)
    for notice in dict.fromkeys(notice for request in requests for notice in request.notices):
        _checks.warn(notice)


def _doppler_sidelobe_db(design: Design, threads: int | None) -> float:
    """The highest sidelobe at the main lobe's own delays."""
    s = oversampled(design.scenario)
    return PeriodicScorer(replace(s, max_delay=first_sidelobe(s) - 1), None, threads).apsl_db(design.grid)


def gave_up_main_lobe(request: Request, apsl_db: float, threads: int | None) -> bool:
    """Whether the groups lowered their CPSL by each moving to a few subcarriers, although the APSL was to count.

    A missed limit on the APSL has a warning of its own.
    """
    if apsl_db < _HALF_AMPLITUDE_DB or request.apsl_weight == 0 or math.isfinite(request.limits.apsl_limit_db):
        return False
    scenario = of_groups(oversampled(request.scenario), [0])
    plain = np.ones((1, scenario.symbols, 1)) * request.fdss
    return PeriodicScorer(scenario, None, threads).apsl_db(plain) < apsl_db + _HALF_AMPLITUDE_DB


def left_limit_untraded(request: Request, metrics: Metrics) -> bool:
    """Whether a discrete design keeps far inside its limit on the APSL, although that was to buy a lower CPSL."""
    trading = math.isfinite(metrics.cpsl_db) and math.isinf(request.limits.cpsl_limit_db)
    spare_db = request.limits.apsl_limit_db - metrics.apsl_db
    return bool(request.phases) and not request.awsgnet and trading and _UNTRADED_DB < spare_db < math.inf


def warn_after(request: Request, design: Design, threads: int | None) -> None:
    if gave_up_main_lobe(request, design.metrics.apsl_db, threads):
        _checks.warn(
            f"the design has given up its main lobe for a lower CPSL, and its APSL is {design.metrics.apsl_db:.2f} dB. "
            + MAIN_LOBE_CURE
        )
    if left_limit_untraded(request, design.metrics):
        spare_db = request.limits.apsl_limit_db - design.metrics.apsl_db
        _checks.warn(f"the APSL is {spare_db:.1f} dB below its limit, {UNTRADED_CAUSE}")
    for limit, wanted, found in missed_limits(design):
        along_doppler = limit.name == "apsl_limit_db" and _doppler_sidelobe_db(design, threads) > found - _SAME_LEVEL_DB
        _checks.warn(
            f"the {limit.label} limit of {wanted:g} dB was missed by {abs(found - wanted):.2g} dB: this design has "
            f"{found:.2f} dB. {_DOPPLER_CURE if along_doppler else limit.cure}"
        )
    if (loss := design.metrics.window_loss_db) > (most := window_loss_limit_db(design.scenario)):
        _checks.warn(
            f"the receiver's windows lose {loss:.2f} dB of SNR, which is more than the {most:.2f} dB that is allowed "
            f"for them. Use a flatter fdss, or {MORE_FREEDOM}"
        )
