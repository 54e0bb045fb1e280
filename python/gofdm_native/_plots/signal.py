"""The views of a design's spectrum, envelope and history."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.kernel import modulate
from .._design.design import Design
from .._scenario.geometry import band
from .._scenario.patterns import of_groups, on_band, oversampled
from .._signal.framing import unit_power
from .canvas import blank, decibels
from .subject import Subject

_ENVELOPE_SYMBOLS = 4


def _envelope_db(design: Design, group: int) -> NDArray[np.float64]:
    """One group's power over its mean, as (K, N)."""
    s = replace(of_groups(oversampled(design.scenario), [group]), cyclic_prefix=0)
    return decibels(unit_power(modulate(design.grid[[group]], s).reshape(1, -1))).reshape(s.symbols, -1)


def _spectra_db(design: Design) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """The bins that are used, the mean power of all groups on them, and that of group 0."""
    s = design.scenario
    power = np.abs(unit_power(design.grid.reshape(s.groups, -1)).reshape(design.grid.shape)) ** 2
    uses, sums = on_band(np.ones(power.shape), s), on_band(power, s)
    used = np.asarray(uses.any(axis=0))
    own = np.divide(sums[0], uses[0], out=np.full(len(used), np.nan), where=uses[0] > 0)[used]
    return (
        band(s).first + np.flatnonzero(used),
        decibels(np.sqrt(sums.sum(axis=0)[used] / uses.sum(axis=0)[used])),
        decibels(np.sqrt(own)),
    )


def draw_spectrum(axes: Any, subject: Subject) -> None:
    for design, style in subject.styled():
        bins, everyone, first = _spectra_db(design)
        if design is subject.design and design.scenario.groups > 1:
            axes.plot(bins, first, **style | {"label": "its group 0", "alpha": 0.3})
        axes.plot(bins, everyone, **style)
    low, high = axes.get_ylim()
    axes.set(title="Spectrum, mean over the symbols", xlabel="subcarrier", ylabel="dB")
    axes.set_ylim(min(max(low, -40), -1), max(high, 1))
    axes.legend(fontsize="small")


def draw_envelope(axes: Any, subject: Subject) -> None:
    group, peak_db = subject.pair[0], subject.design.metrics.frame_papr_db
    for design, style in subject.styled():
        levels = _envelope_db(design, min(group, design.scenario.groups - 1))[:_ENVELOPE_SYMBOLS]
        axes.plot(np.arange(levels.size) / levels.shape[1], levels.ravel(), **style | {"linewidth": 0.6})
    axes.axhline(peak_db, color="C3", linestyle="--", linewidth=0.8, label=f"PAPR of the set, {peak_db:.2f} dB")
    axes.set(title=f"Envelope of group {group}", xlabel="time (symbols)", ylabel="dB over the mean")
    axes.set_ylim(-15, max(8, peak_db + 2))
    axes.legend(fontsize="small", loc="lower right")


def draw_ccdf(axes: Any, subject: Subject) -> None:
    """The complementary cumulative distribution of the power of all samples. It ends at the frame's PAPR."""
    for design, style in subject.styled():
        s, edges = (
            oversampled(design.scenario),
            np.append(np.linspace(0, design.metrics.frame_papr_db, 200) - 1e-9, np.inf),
        )
        counts = sum(np.histogram(_envelope_db(design, group), edges)[0] for group in range(s.groups))
        axes.semilogy(edges[:-1], np.cumsum(np.flip(counts))[::-1] / (s.groups * s.symbols * s.fft_size), **style)
    axes.set(title="CCDF of the power", xlabel="dB over the mean", ylabel="share of the samples above")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def draw_history(axes: Any, subject: Subject) -> None:
    if not len(history := subject.design.history):
        blank(axes, "This design has no history, since it was not optimised")
        return
    for name, label, color in (("apsl_db", "APSL", "C0"), ("cpsl_db", "CPSL", "C1")):
        if np.isfinite(history[name]).any():
            axes.plot(history["step"], history[name], color=color, label=label)
    axes.plot([], [], color="C2", label="PAPR (right)")
    axes.set(title="History, on the optimiser's grids", xlabel="step", ylabel="dB")
    axes.legend(fontsize="small")
    right = axes.twinx()
    right.plot(history["step"], history["papr_db"], color="C2")
    right.set_ylabel("PAPR (dB)")
