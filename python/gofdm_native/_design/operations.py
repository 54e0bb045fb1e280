"""The public functions that load, score and transform a design or a plain grid, in float64 on the CPU."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._backend import kernel
from .._backend.kernel import Filters, host_grid
from .._scenario.existing import check_groups
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import Scenario, or_reference
from .._score.metrics import Metrics
from .._score.scorer import measure
from .._signal.waveform import Waveform, as_waveform, fixed_shaping, shaping_deficiency, spreading
from .design import Design, from_sequences


def _grid_and_scenario(grid: Design | ArrayLike, scenario: Scenario | None) -> tuple[NDArray[np.complex128], Scenario]:
    if isinstance(grid, Design):
        scenario = grid.scenario if scenario is None else scenario
        grid = grid.grid
    scenario = or_reference(scenario)
    return host_grid(grid, scenario), scenario


def _filters(grid: Design | ArrayLike) -> Filters:
    return grid.filter if isinstance(grid, Design) else None


def evaluate(grid: Design | ArrayLike, scenario: Scenario | None = None) -> Metrics:
    """The APSL, the CPSL and the PAPR, on the scenario's full grids of delay and Doppler shift.

    If the scenario has links, the levels are those of the receivers' maps, over each link's delays and shifts. A
    design is scored through its receive filter, if it has one.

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
    values, scenario = _grid_and_scenario(grid, scenario)
    check_groups(scenario, len(grid.settings.get("existing", ())) if isinstance(grid, Design) else 0)
    warn_of_pitfalls(scenario)
    return measure(values, scenario, filters=_filters(grid))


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
        q: The group that receives. If a design has a `filter`, that takes the place of zq.

    Returns:
        Complex values as (J, N): the Doppler bins from −max_doppler up, by the delays from 0 to N − 1 samples.

    Raises:
        ValueError: If the shape is wrong or a group does not exist.

    Examples:
        >>> values = gofdm.ambiguity(gofdm.baseline("cp-ofdm-zc"), p=3, q=3)
        >>> values.shape, round(float(abs(values[4, 0])), 6)
        ((9, 2048), 1.0)
    """
    return kernel.ambiguity(*_grid_and_scenario(grid, scenario), p, q, _filters(grid))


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
    return kernel.modulate(*_grid_and_scenario(grid, scenario))


def transfer(design: Design, waveform: str | Waveform, fdss: str | ArrayLike | None = None) -> Design:
    """The same grid under another waveform and shaping (the paper's Theorem 1): S = (diag(c)·B)⁺·X·A⁺.

    Args:
        design: Any design.
        waveform: A name or a `Waveform`.
        fdss: The new shaping: None, "rrc", or M values.

    Returns:
        A design with the same grid and metrics. Its sequences are the least-norm ones, and in general neither
        unimodular nor discrete.

    Raises:
        ValueError: If the new diag(c)·B or A lacks full rank.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2))
        >>> np.allclose(gofdm.transfer(design, "otfs").grid, design.grid)
        True
    """
    _checks.instance("design", design, Design)
    target, shaping = as_waveform(waveform), fixed_shaping(fdss, design.scenario)
    maps = spreading(target, design.scenario)
    if reason := maps.deficiency() or shaping_deficiency(shaping):
        raise ValueError(f"cannot transfer to {target!r}: {reason}")
    settings = {**design.settings, "sequence": "free", "phases": None, "fdss": fdss if isinstance(fdss, str) else None}
    return from_sequences(
        design.scenario,
        target,
        maps.pseudo_inverse(design.grid / shaping),
        shaping,
        settings=settings,
        history=design.history,
        interrupted=design.interrupted,
        filter=design.filter,
    )


def load(path: str | os.PathLike[str]) -> Design | Any:
    """Opens a design that `Design.save` wrote, or the folder of a sweep, from this release or any earlier one.

    Args:
        path: A .npz or .mat file, or a sweep's folder. Use `read` for other files.

    Returns:
        The whole design, with its scenario, settings and history. For a folder it is a `Study` of every point that the
        folder holds, and nothing is computed.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is damaged, is not a design, or comes from a later release.

    Examples:
        >>> gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2)).save("design.npz")
        >>> gofdm.load("design.npz").scenario.groups
        2
    """
    from .._io.atomic import as_path
    from .._io.formats import load_design

    if as_path("path", path).is_dir():
        from .._studies.study import load_study

        return load_study(path)
    return load_design(path)
