"""Frequency-domain spectral shaping (FDSS): the vector c."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._scenario.geometry import band, positions
from .._scenario.scenario import Scenario

_ROLL_OFF = 0.5


def root_raised_cosine(scenario: Scenario) -> NDArray[np.float64]:
    """A root raised cosine of roll-off 0.5 that ends at the band's edges, at unit mean power.

    All symbols share the shape, so on a staggered comb each value is that of its subcarrier's mean position.
    """
    span = band(scenario).span
    frequency = (
        np.abs(positions(scenario).reshape(-1, scenario.subcarriers).mean(axis=0) - (span - 1) / 2)
        / span
        * (1 + _ROLL_OFF)
    )
    shape = np.cos(np.pi / 2 * np.clip((frequency - (1 - _ROLL_OFF) / 2) / _ROLL_OFF, 0, 1))
    return np.asarray(shape / np.sqrt(np.mean(shape**2)))


def fixed_shaping(fdss: object, scenario: Scenario) -> NDArray[Any]:
    """The M values that None, "rrc" or an array stands for."""
    if fdss is None:
        return np.ones(scenario.subcarriers)
    if isinstance(fdss, str):
        _checks.choice("fdss", fdss, ["rrc"])
        return root_raised_cosine(scenario)
    values = _checks.finite_array("fdss", fdss)
    if values.shape != (scenario.subcarriers,):
        raise ValueError(f"fdss has shape {values.shape} but needs {scenario.subcarriers} values, one per subcarrier")
    if not values.any():
        raise ValueError("fdss is all zero, which leaves no signal")
    return values


def shaping_deficiency(fdss: NDArray[Any]) -> str | None:
    """Why some grids are out of reach under this shaping, or None if none is."""
    nulls = np.flatnonzero(np.abs(fdss) <= 1e-10 * np.abs(fdss).max())
    return f"fdss[{nulls[0]}] is zero, so diag(c)·B does not have full rank" if nulls.size else None
