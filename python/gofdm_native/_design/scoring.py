"""Scores and transforms of a design or of anyone's grid, in float64 on the CPU."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._scenario.existing import check_groups
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import Scenario, or_reference
from .._score.metrics import Metrics
from .._score.scorer import measure
from .._signal import transforms
from .._signal.transforms import host_grid
from .design import Design


def _resolved(grid: Design | ArrayLike, scenario: Scenario | None) -> tuple[NDArray[np.complex128], Scenario]:
    if isinstance(grid, Design):
        scenario = grid.scenario if scenario is None else scenario
        grid = grid.grid
    scenario = or_reference(scenario)
    return host_grid(grid, scenario), scenario


def evaluate(grid: Design | ArrayLike, scenario: Scenario | None = None) -> Metrics:
    """The APSL, the CPSL and the PAPR, on the scenario's full grids of delay and Doppler shift.

    If the scenario has links, the levels are those of the receivers' maps, over each link's delays and shifts.

    Args:
        grid: A `Design`, or complex values as (D, K, M) at any scale.
        scenario: By default a design's own, and for an array the reference scenario.

    Returns:
        The `Metrics`.

    Raises:
        ValueError: If the shape is wrong, a value is not finite or a group is silent. The message says where.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2))
        >>> windowed = gofdm.Scenario(groups=2, doppler_bins=1, range_window="hamming")
        >>> round(gofdm.evaluate(design).apsl_db), round(gofdm.evaluate(design, windowed).apsl_db)
        (-13, -43)
    """
    values, scenario = _resolved(grid, scenario)
    check_groups(scenario, len(grid.settings.get("existing", ())) if isinstance(grid, Design) else 0)
    warn_of_pitfalls(scenario)
    return measure(values, scenario)


def ambiguity(
    grid: Design | ArrayLike, scenario: Scenario | None = None, p: int = 0, q: int = 0
) -> NDArray[np.complex128]:
    """The ambiguity function of two groups, through the scenario's windows if it has any.

    Without windows, with z the samples, E their energy and t the times at which the symbols start:

        AF[p,q](f, τ) = Σk Σn zp[k,n]·conj(zq[k,(n + τ) mod N])·exp(j2πf(n·Ts + t[k] − t[0])) / √(Ep·Eq)

    Args:
        grid: A `Design`, or complex values as (D, K, M).
        scenario: By default a design's own, and for an array the reference scenario.
        p: The group that is received, counted from 0.
        q: The group that the filter is matched to.

    Returns:
        Complex values as (J, N): the Doppler bins from −max_doppler up, by the delays from 0 to N − 1 samples.

    Raises:
        ValueError: If the shape is wrong or a group does not exist.

    Examples:
        >>> values = gofdm.ambiguity(gofdm.baseline("cp-ofdm-zc"), p=3, q=3)
        >>> values.shape, round(float(abs(values[4, 0])), 6)
        ((9, 2048), 1.0)
    """
    return transforms.ambiguity(*_resolved(grid, scenario), p, q)


def modulate(grid: Design | ArrayLike, scenario: Scenario | None = None) -> NDArray[np.complex128]:
    """Each symbol's samples with its prefix: z[k,n] = Σi X[k,i]·exp(j2π·bin[k,i]·n/N) / √N.

    Args:
        grid: A `Design`, or complex values as (D, K, M).
        scenario: By default a design's own, and for an array the reference scenario.

    Returns:
        Complex samples as (D, K, N + prefix). The body of each symbol has the energy of its pilots.

    Raises:
        ValueError: If the shape is wrong or a value is not finite.

    Examples:
        >>> scenario = gofdm.Scenario(groups=1, symbols=1, subcarriers=1, fft_size=4, cyclic_prefix=1)
        >>> gofdm.modulate([[[2]]], scenario).real
        array([[[1., 1., 1., 1., 1.]]])
    """
    return transforms.modulate(*_resolved(grid, scenario))
