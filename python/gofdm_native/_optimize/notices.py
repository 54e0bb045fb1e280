"""The warnings before a run, and those about the design that it gave."""

import math
from collections.abc import Sequence

import numpy as np

from .. import _checks
from .._design.design import Design
from .._limits import missed_limits
from .._limits.levels import APSL, CPSL
from .._limits.term import MORE_FREEDOM
from .._limits.window import window_loss_limit_db
from .._scenario.patterns import of_groups, oversampled
from .._scenario.pitfalls import warn_of_pitfalls
from .._score.metrics import Metrics
from .._score.scorer import PeriodicScorer
from .request import Request

# A design has given up its main lobe if its APSL is above −6 dB, and also 6 dB above that of constant pilots with the
# same shaping. Designs that keep the main lobe lie near −13 dB or lower, and the others near 0 dB.
_HALF_AMPLITUDE_DB = -6.0
_SLACK_DB = 5.0  # a design whose limit is active ends within about 1 dB of it
SLACK_CAUSE = (
    "since a higher APSL did not lower the CPSL in any attempt. Rounding to the alphabet is likely to set the CPSL: "
    "use more phases, or more `starts`"
)
_FILTER_CURE = (
    "Raise the limit, loss_db or sidelobe_start, or set a smaller max_delay or max_doppler. A filter cannot lower the "
    "interference that its pilots cause at an existing group's receiver"
)
MAIN_LOBE_CURE = "For a radar, set an apsl_limit_db, or raise apsl_weight or cpsl_limit_db"


def warn_before(requests: Sequence[Request]) -> None:
    for scenario in dict.fromkeys(request.scenario for request in requests):
        warn_of_pitfalls(scenario)
    for notice in dict.fromkeys(notice for request in requests for notice in request.notices):
        _checks.warn(notice)


def gave_up_main_lobe(request: Request, apsl_db: float, threads: int | None) -> bool:
    """Whether the groups lowered their CPSL by each moving to a few subcarriers, although the APSL was to count.

    A missed limit on the APSL has a warning of its own.
    """
    if request.objective != "levels":
        return False
    if apsl_db < _HALF_AMPLITUDE_DB or request.options.apsl_weight == 0 or math.isfinite(request.limit_db(APSL)):
        return False
    scenario = of_groups(oversampled(request.scenario), [0])
    plain = np.ones((1, scenario.symbols, 1)) * request.fdss
    return PeriodicScorer(scenario, None, threads).apsl_db(plain) < apsl_db + _HALF_AMPLITUDE_DB


def has_slack_apsl_limit(request: Request, metrics: Metrics) -> bool:
    """Whether a discrete design is far inside its limit on the APSL, and so did not trade that for a lower CPSL."""
    trading = math.isfinite(metrics.cpsl_db) and math.isinf(request.limit_db(CPSL))
    spare_db = request.limit_db(APSL) - metrics.apsl_db
    return bool(request.options.phases) and not request.options.method and trading and _SLACK_DB < spare_db < math.inf


def warn_after(request: Request, design: Design, threads: int | None) -> None:
    if gave_up_main_lobe(request, design.metrics.apsl_db, threads):
        _checks.warn(
            f"the design has given up its main lobe for a lower CPSL, and its APSL is {design.metrics.apsl_db:.2f} dB. "
            + MAIN_LOBE_CURE
        )
    if request.objective == "papr":
        for limit, label, level_db in ((APSL, "APSL", design.metrics.apsl_db), (CPSL, "CPSL", design.metrics.cpsl_db)):
            if math.isinf(request.limit_db(limit)) and level_db > _HALF_AMPLITUDE_DB:
                _checks.warn(
                    f"papr_limit_db='lowest' does not lower a level that has no limit, and the {label} is "
                    f"{level_db:.1f} dB. For a radar, also give {limit.name}"
                )
    if has_slack_apsl_limit(request, design.metrics):
        spare_db = request.limit_db(APSL) - design.metrics.apsl_db
        _checks.warn(f"the APSL is {spare_db:.1f} dB below its limit, {SLACK_CAUSE}")
    for limit, (label, wanted, found) in missed_limits(design):
        cure = _FILTER_CURE if design.filter is not None and limit in (APSL, CPSL) else limit.cure
        cure = cure if isinstance(cure, str) else cure(design, threads)
        _checks.warn(
            f"the {label} limit of {wanted:g} dB was missed by {abs(found - wanted):.2g} dB: this design has "
            f"{found:.2f} dB. {cure}"
        )
    if design.filter is None and (loss := design.metrics.window_loss_db) > (
        most := window_loss_limit_db(design.scenario)
    ):
        _checks.warn(
            f"the receiver's windows lose {loss:.2f} dB of SNR, which is more than the {most:.2f} dB that is allowed "
            f"for them. Use a flatter fdss, or {MORE_FREEDOM}"
        )
