"""The limits that a design can be given: what each is on, how it is checked, and what to do when it is missed."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .metrics import Metrics

MORE_FREEDOM = "give the sequences more freedom (a smaller alpha, or fdss='optimize')"


class Limit(NamedTuple):
    name: str  # of the argument
    label: str
    figure: Callable[[Metrics, float], float]  # from the metrics, and the CPSL against existing groups
    cure: str
    sign: int = 1  # −1 where the figure must be at or above the limit


LIMITS = (
    Limit(
        "papr_limit_db", "PAPR", lambda m, _: max(m.papr_db, m.frame_papr_db), f"Raise papr_limit_db, or {MORE_FREEDOM}"
    ),
    Limit(
        "apsl_limit_db",
        "APSL",
        lambda m, _: m.apsl_db,
        f"Raise apsl_limit_db or sidelobe_start, use more subcarriers or symbols, or {MORE_FREEDOM}",
    ),
    Limit(
        "cpsl_limit_db",
        "CPSL",
        lambda m, existing_db: max(m.cpsl_db, existing_db),
        "Raise cpsl_limit_db, use fewer groups or more pilots, or set a smaller max_delay or max_doppler",
    ),
    Limit(
        "aclr_limit_db",
        "ACLR",
        lambda m, _: m.aclr_db,
        "Lower aclr_limit_db or filter the signal, use more subcarriers, or use sequences that are not discrete",
        -1,
    ),
)
LIMIT_NAMES = tuple(limit.name for limit in LIMITS)


class Miss(NamedTuple):
    limit: Limit
    wanted: float
    found: float


def misses(
    settings: Mapping[str, Any], metrics: Callable[[], Metrics], existing_cpsl_db: Callable[[], float]
) -> list[Miss]:
    """The limits among the settings that do not hold. The figures are asked for only if there is a limit."""
    given = [(limit, settings[limit.name]) for limit in LIMITS if settings.get(limit.name) is not None]
    found = (Miss(limit, wanted, limit.figure(metrics(), existing_cpsl_db())) for limit, wanted in given)
    # The margin is rounding alone: a constant envelope meets a limit of 0 dB.
    return [miss for miss in found if miss.limit.sign * (miss.found - miss.wanted) > 1e-12]
