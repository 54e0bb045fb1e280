"""One design on one page, beside the Zadoff-Chu baseline."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._engine.metrics import ambiguity, modulate
from .._engine.scenario import Scenario, dopplers, indices
from .._model.design import Design, unit_power
from .._nr.baselines import make_baseline
from .canvas import decibels, new_figure

_RIVAL = {"color": "0.62", "linewidth": 0.8, "label": "CP-OFDM, Zadoff-Chu"}
_OURS = {"color": "C0", "linewidth": 0.9, "label": "this design"}
_FLOOR_DB = -50


def _map(design: Design, q: int) -> NDArray[np.float64]:
    """|AF[0,q]| in dB with delay 0 in the middle."""
    groups = design.grid[[0, q]]
    return np.fft.fftshift(decibels(ambiguity(groups, replace(design.scenario, groups=2), 0, 1)), axes=-1)


def _delays(scenario: Scenario) -> NDArray[np.int64]:
    return np.arange(scenario.fft_size) - scenario.fft_size // 2


def _draw_ambiguity(cut: Any, image: Any, design: Design, rival: Design, q: int) -> None:
    scenario, values = design.scenario, _map(design, q)
    title, name, level = (
        ("Cross-AF of groups 0 and 1", "CPSL", design.metrics.cpsl_db)
        if q
        else ("Auto-AF of group 0", "APSL", design.metrics.apsl_db)
    )
    cut.plot(_delays(scenario), _map(rival, q).max(axis=0), **_RIVAL)
    cut.plot(_delays(scenario), values.max(axis=0), **_OURS)
    if np.isfinite(level):
        cut.axhline(level, color="C3", linestyle="--", linewidth=0.8, label=f"{name} of the set, {level:.2f} dB")
    floor = min(_FLOOR_DB, level - 15) if np.isfinite(level) else _FLOOR_DB
    cut.set(title=f"{title}, worst Doppler", xlabel="delay (samples)", ylabel="dB", ylim=(floor, 2))
    if not q:
        cut.set_xscale("symlog", linthresh=max(1, 3 * scenario.fft_size // scenario.subcarriers))
    cut.legend(fontsize="small", loc="upper right" if q else "lower center")
    shifts = dopplers(scenario) / 1e3
    margin = (shifts[1] - shifts[0]) / 2 if np.ptp(shifts) else 0.5
    extent = (_delays(scenario)[0] - 0.5, _delays(scenario)[-1] + 0.5, shifts[0] - margin, shifts[-1] + margin)
    shown = image.imshow(
        values, origin="lower", aspect="auto", extent=extent, vmin=floor + 10, vmax=0, interpolation="nearest"
    )
    image.set(title=title, xlabel="delay (samples)", ylabel="Doppler (kHz)")
    image.figure.colorbar(shown, ax=image, label="dB")


def _draw_envelope(axes: Any, design: Design, rival: Design) -> None:
    for source, style in ((rival, _RIVAL), (design, _OURS)):
        samples = modulate(source.grid[:1], replace(source.scenario, groups=1)).reshape(1, -1)
        axes.plot(decibels(unit_power(samples)[0]), **style)
    axes.axhline(design.metrics.frame_papr_db, color="C3", linestyle="--", linewidth=0.8)
    axes.set(
        title=f"Envelope of group 0; PAPR {design.metrics.papr_db:.2f} dB",
        xlabel="sample",
        ylabel="dB over the mean",
        ylim=(-15, max(8, design.metrics.frame_papr_db + 2)),
    )


def _draw_spectrum(axes: Any, design: Design) -> None:
    bins = indices(design.scenario)
    order = np.argsort(bins)
    power = np.abs(unit_power(design.grid.reshape(len(design.grid), -1)).reshape(design.grid.shape)) ** 2
    for values, style in (
        (power[0].mean(0), {"label": "group 0", "alpha": 0.5}),
        (power.mean((0, 1)), {"label": "all groups"}),
    ):
        axes.plot(bins[order], decibels(np.sqrt(values[order])), linewidth=0.9, **style)
    axes.set(title="Spectrum, mean over the symbols", xlabel="subcarrier", ylabel="dB")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -40))
    axes.legend(fontsize="small")


def _draw_convergence(axes: Any, history: NDArray[Any]) -> None:
    for name, label in (("apsl_db", "APSL"), ("cpsl_db", "CPSL")):
        axes.plot(history["step"], history[name], label=label)
    axes.plot([], [], color="C2", label="PAPR (right)")
    axes.set(title="Convergence, on the optimiser's grids", xlabel="step", ylabel="dB")
    axes.legend(fontsize="small")
    right = axes.twinx()
    right.plot(history["step"], history["papr_db"], color="C2")
    right.set_ylabel("PAPR (dB)")


def _blank(axes: Any, reason: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, reason, ha="center", color="0.4")


def design_figure(design: Design) -> Figure:
    figure = new_figure(2, 4)
    panels = figure.subplot_mosaic(
        [["auto", "auto", "auto map", "envelope"], ["cross", "cross map", "spectrum", "run"]]
    )
    rival = make_baseline("cp-ofdm-zc", replace(design.scenario, groups=2))
    _draw_ambiguity(panels["auto"], panels["auto map"], design, rival, 0)
    if design.scenario.groups > 1:
        _draw_ambiguity(panels["cross"], panels["cross map"], design, rival, 1)
    else:
        _blank(panels["cross"], "One group has no cross-AF")
        _blank(panels["cross map"], "")
    _draw_envelope(panels["envelope"], design, rival)
    _draw_spectrum(panels["spectrum"], design)
    if len(design.history):
        _draw_convergence(panels["run"], design.history)
    else:
        _blank(panels["run"], "No history: not optimised here")
    return figure
