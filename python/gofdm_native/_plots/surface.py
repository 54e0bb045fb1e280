"""The trade-off surface and its projection, with the baselines and the lower bounds."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._engine.bounds import apsl_bound, cpsl_bound
from .._engine.scenario import Scenario
from .._nr.baselines import BASELINES, make_baseline
from .._studies.study import levels_of, overall_metrics
from .._studies.tradeoff import Surface, near_curves
from .canvas import figure_and_axes, new_figure


def _levels(surface: Surface, indices: list[int]) -> NDArray[np.float64]:
    overall = overall_metrics(surface)
    return np.array([levels_of(metrics) for i in indices if (metrics := overall[i])]).reshape(-1, 3)


def _draw_curves(axes: Any, surface: Surface) -> None:
    for limit, curve in near_curves(surface).items():
        axes.plot(*_levels(surface, curve).T[:2], marker=".", label=f"PAPR ≤ {limit:g} dB")
    turns = _levels(surface, list(surface.turning_points().values()))
    axes.plot(*turns.T[:2], "ko", markerfacecolor="none", markersize=9, label="turning point (slope −1)")
    axes.set(xlabel="APSL (dB)", ylabel="CPSL (dB)")
    axes.grid(alpha=0.3)


def _draw_far_points(axes: Any, surface: Surface) -> None:
    """They are not joined to their curves, since no design was found on the way there."""
    near = near_curves(surface)
    far = [[index for index in curve if index not in near[limit]] for limit, curve in surface.curves().items()]
    for number, indices in enumerate(far):
        axes.plot(*_levels(surface, indices).T[:2], "x", color=f"C{number}")
    if any(far):
        axes.plot([], [], "kx", label="far end of a curve")


def _draw_rivals_and_bounds(axes: Any, scenario: Scenario) -> None:
    for name, marker in zip(BASELINES, "s^vD", strict=True):
        apsl, cpsl, papr = levels_of(make_baseline(name, scenario).metrics)
        axes.plot(apsl, cpsl, marker, color="0.4", label=f"{name}, {papr:.1f} dB")
    if np.isfinite(floor := apsl_bound(scenario)):
        axes.axvline(floor, color="k", linestyle="--", linewidth=0.8, label="lower bounds")
    apsls = np.linspace(axes.get_xlim()[0], axes.get_xlim()[1], 200)
    bounds = np.array([cpsl_bound(scenario, apsl) for apsl in apsls])
    if np.isfinite(bounds).any():
        bottom, top = axes.get_ylim()
        axes.plot(apsls, bounds, "k--", linewidth=0.8)
        axes.set_ylim(min(bottom, bounds.max() - 3), top)  # the bound falls without end as the APSL rises


def surface_figure(surface: Surface, axes: object = None) -> Figure:
    if axes is not None:
        figure, panel = figure_and_axes(axes)
        _draw_curves(panel, surface)
        _draw_far_points(panel, surface)
        panel.legend(fontsize="small")
        return figure
    scenario = next(design for design in surface if design is not None).scenario
    figure = new_figure(1.4, 3.3)
    figure.suptitle("The best trade-off that was found, which is not a proven limit")
    solid = figure.add_subplot(1, 3, 1, projection="3d")
    curves = [_levels(surface, curve) for curve in near_curves(surface).values()]
    for curve in curves:
        solid.plot(*curve.T, marker=".")
    # The curves have different numbers of points, so the sheet between them joins equal shares of their lengths.
    shares = np.linspace(0, 1, 9)
    whole = [
        np.array([np.interp(shares, np.linspace(0, 1, len(curve)), column) for column in curve.T]).T
        for curve in curves
        if len(curve) > 1
    ]
    if len(whole) > 1:
        solid.plot_surface(*np.array(whole).T, color="0.6", alpha=0.3)
    solid.set(xlabel="APSL (dB)", ylabel="CPSL (dB)", zlabel="PAPR (dB)")
    solid.set_box_aspect(None, zoom=0.85)
    solid.locator_params(nbins=4)

    close, wide = figure.add_subplot(1, 3, 2), figure.add_subplot(1, 3, 3)
    _draw_curves(close, surface)
    close.legend(fontsize="small")
    for curve in curves:
        wide.plot(*curve.T[:2])
    _draw_rivals_and_bounds(wide, scenario)
    wide.set(xlabel="APSL (dB)", ylabel="CPSL (dB)")
    if far := sum(map(len, surface.curves().values())) - sum(map(len, curves)):
        wide.set_title(f"{far} point(s) that gave up the main lobe are left out", fontsize="small")
    wide.legend(fontsize="small", loc="lower right")
    return figure
