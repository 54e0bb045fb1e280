"""What one group sends, as the core's receiver takes it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _core
from .._engine.scenario import Scenario, native, of_groups, random_level_db, window_weights
from .._model.design import Design
from .._model.framing import Framing

_SPOILT_DB = 1.0  # the rise in a design's level from which its maps undo each Doppler shift
_PEAK_OVER_MEAN = 5.0  # of the leakage between subcarriers, over the cells near a target
_UNDESIGNED_OVER_RANDOM_DB = 10.0  # the highest cell of a set that nobody optimised, over its mean


def check_group(name: str, group: object, scenario: Scenario) -> int:
    if (number := _checks.integer(name, group, 0)) >= scenario.groups:
        raise ValueError(f"{name} must be from 0 to {scenario.groups - 1}, not {number}")
    return number


def undoes_shift(design: Design, undo_shift: object = None) -> bool:
    """The user's choice, or else whether the plain map would spoil the levels of a design without links.

    Those levels assume that each shift is undone. The plain map leaves a share of (πf/Δf)²/3 of the power to leak
    between the subcarriers, and that spreads over the map as a random grid's cross-AF does.
    """
    if undo_shift is not None:
        if not isinstance(undo_shift, bool | np.bool_):
            raise TypeError(f"undo_shift must be True, False or None, not {_checks.brief(undo_shift)}")
        return bool(undo_shift)
    s = design.scenario
    if s.links is not None:
        return False
    level_db = random_level_db(s) + _UNDESIGNED_OVER_RANDOM_DB
    if "method" in design.settings:
        level_db = min(level for level in (level_db, design.metrics.apsl_db, design.metrics.cpsl_db) if level > -np.inf)
    leaked = _PEAK_OVER_MEAN * (math.pi * s.max_doppler / s.subcarrier_spacing) ** 2 / 3
    return 20 * math.log10(1 + math.sqrt(leaked * 10 ** ((random_level_db(s) - level_db) / 10))) > _SPOILT_DB


def timed_transmission(design: Design, group: int, undo: bool, window: ArrayLike | None = None) -> _core.Transmission:
    """With each symbol at the scenario's own time. `window` takes the place of its range window."""
    s, weights = design.scenario, np.zeros(0)
    if window is not None:
        taper = _checks.finite_array("window", window)
        if taper.shape != (s.subcarriers,) or not taper.any() or np.iscomplexobj(taper):
            raise ValueError(f"window needs {s.subcarriers} real values, one per subcarrier and not all zero")
        weights = np.outer(window_weights(s).get("doppler_window", np.ones(s.symbols)), taper / np.abs(taper).max())
    return _core.Transmission(native(of_groups(s, [group])), design.grid[group], weights, 0, undo, s.links is not None)


def framed_transmission(design: Design, group: int, framing: Framing, undo: bool) -> _core.Transmission:
    core = native(framing.of_groups([group]).scenario).copy()
    core.symbol_prefixes = framing.prefixes.tolist()
    grid, has_links = design.grid[group] * framing.phases[:, None], design.scenario.links is not None
    return _core.Transmission(core, grid, np.zeros(0), framing.length, undo, has_links)
