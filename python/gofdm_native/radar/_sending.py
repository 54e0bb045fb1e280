"""What one group sends, as the core's receiver takes it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._design.design import Design
from .._scenario.geometry import window_weights
from .._scenario.patterns import of_groups
from .._scenario.scenario import native
from .._signal.framing import Framing


def timed_transmission(design: Design, group: int, undo: bool, window: ArrayLike | None = None) -> _core.Transmission:
    """With each symbol at the scenario's own time. `window` takes the place of its range window."""
    s = design.scenario
    weights: NDArray[np.float64] = np.zeros(0)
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
