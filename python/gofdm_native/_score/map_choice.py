"""Whether a design needs the map that undoes each Doppler shift within its symbols."""

import math

import numpy as np

from .. import _checks
from .._scenario.patterns import random_level_db
from .design_like import DesignLike

_SPOILT_DB = 1.0  # the rise in a design's level from which its maps undo each Doppler shift
_PEAK_OVER_MEAN = 5.0  # of the leakage between subcarriers, over the cells near a target
_UNDESIGNED_OVER_RANDOM_DB = 10.0  # the highest cell of a set that nobody optimised, over its mean


def undoes_shift(design: DesignLike, undo_shift: object = None) -> bool:
    """The user's choice, or else whether the plain map would spoil the levels of a design without links.

    Those levels assume that each shift is undone. The plain map leaves a share of (πf/Δf)²/3 of the power to leak
    between the subcarriers, and that spreads over the map as a random grid's cross-AF does.
    """
    if undo_shift is not None:
        if not isinstance(undo_shift, bool | np.bool_):
            raise TypeError(f"undo_shift must be True, False or None, not {_checks.brief(undo_shift)}")
        return bool(undo_shift)
    s = design.scenario
    if s.links is not None or design.settings.get("repeat_pulses") or design.settings.get("baseline") == "prs-repeated":
        return False
    level_db = random_level_db(s) + _UNDESIGNED_OVER_RANDOM_DB
    if "method" in design.settings:
        level_db = min(level for level in (level_db, design.metrics.apsl_db, design.metrics.cpsl_db) if level > -np.inf)
    leaked = _PEAK_OVER_MEAN * (math.pi * s.max_doppler / s.subcarrier_spacing) ** 2 / 3
    return 20 * math.log10(1 + math.sqrt(leaked * 10 ** ((random_level_db(s) - level_db) / 10))) > _SPOILT_DB
