"""The limits that a design can be given. Each file has one limit's option, metric, penalty, gradient and advice."""

from typing import TYPE_CHECKING, NamedTuple

from .aclr import ACLR, AclrTerm
from .levels import APSL, CPSL
from .papr import PAPR
from .term import Limit, PenaltyTerm
from .window import WindowTerm

if TYPE_CHECKING:
    from .._design.design import Design

LIMITS = (PAPR, APSL, CPSL, ACLR)
PENALTY_TERMS: tuple[type[PenaltyTerm], ...] = (WindowTerm, AclrTerm)  # the native plan computes the other limits
_ROUNDING_DB = 1e-12  # so that a constant envelope meets a limit of 0 dB


class Miss(NamedTuple):
    limit: Limit
    wanted: float
    found: float


def missed_limits(design: "Design") -> list[Miss]:
    """The limits in a design's settings that do not hold. A design with no limit is not scored."""
    given = [(limit, design.settings[limit.name]) for limit in LIMITS if design.settings.get(limit.name) is not None]
    found = (Miss(limit, wanted, limit.metric(design)) for limit, wanted in given)
    return [miss for miss in found if miss.limit.sign * (miss.found - miss.wanted) > _ROUNDING_DB]
