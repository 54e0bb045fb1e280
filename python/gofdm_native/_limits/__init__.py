"""The limits that a design can be given. Each file has one limit's option, metric, penalty, gradient and advice."""

from typing import TYPE_CHECKING, Any

from .aclr import ACLR, AclrTerm
from .levels import APSL, CPSL
from .notches import NOTCHES, NotchTerm
from .papr import LOWEST, PAPR
from .term import Bound, Limit, LimitTerm
from .window import WindowTerm

if TYPE_CHECKING:
    from .._design.design import Design

LIMITS = (PAPR, APSL, CPSL, ACLR, NOTCHES)
# The native plan computes the other limits.
PENALTY_TERMS: tuple[type[LimitTerm[Any]], ...] = (WindowTerm, AclrTerm, NotchTerm)
_ROUNDING_DB = 1e-12  # so that a constant envelope meets a limit of 0 dB


def missed_limits(design: "Design") -> list[tuple[Limit, Bound]]:
    """The bounds in a design's settings that it does not meet. A design with no limit is not scored."""
    given = [limit for limit in LIMITS if design.settings.get(limit.name) not in (None, LOWEST)]
    bounds = ((limit, bound) for limit in given for bound in limit.bounds(design))
    return [(limit, bound) for limit, bound in bounds if limit.sign * (bound.found - bound.wanted) > _ROUNDING_DB]
