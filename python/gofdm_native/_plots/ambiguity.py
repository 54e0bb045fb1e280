"""The views of a design's ambiguity functions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .._backend.kernel import ambiguity
from .._design.design import Design
from .._scenario.existing import Existing
from .._scenario.geometry import doppler_cells, dopplers, first_sidelobe, frequencies, has_group_patterns, last_delay
from .._scenario.patterns import of_groups, oversampled
from .._scenario.scenario import sample_rate
from .._score.scorer import PeriodicScorer
from .canvas import decibels, pooled
from .subject import Subject

_HIGHEST_FLOOR_DB = -50
_LEAST_ROWS, _ROWS_PER_CELL, _MOST_CELLS = 33, 8, 4e6  # a picture has more Doppler bins than a design needs
_SURFACE_COLUMNS, _IMAGE_COLUMNS = 120, 400


def _levels(design: Design, pair: tuple[int, int], smooth: bool = False) -> tuple[NDArray[Any], ...]:
    """|AF| in dB over the zone, with its Doppler shifts and its delays in samples."""
    s = oversampled(design.scenario)
    if smooth and s.doppler_bins > 1:
        rows = min(max(_LEAST_ROWS, _ROWS_PER_CELL * doppler_cells(s)), _MOST_CELLS / s.fft_size)
        s = replace(s, doppler_bins=max(s.doppler_bins, int(rows) | 1))
    delays = np.arange(-last_delay(s), last_delay(s) + 1)
    values = ambiguity(design.grid[list(pair)], of_groups(s, pair), 0, 1)
    return decibels(values[:, delays % s.fft_size]), dopplers(s), delays / design.scenario.oversampling


def _title(subject: Subject) -> str:
    p, q = subject.pair
    return f"Auto-AF of group {p}" if p == q else f"Cross-AF of groups {p} and {q}"


def _level(subject: Subject) -> tuple[str, float, float]:
    """The name and the value of the set's level for this kind of pair, and the lowest dB to draw."""
    metrics, (p, q) = subject.design.metrics, subject.pair
    name, level = ("APSL", metrics.apsl_db) if p == q else ("CPSL", metrics.cpsl_db)
    return name, level, max(min(_HIGHEST_FLOOR_DB, level - 15), -160) if math.isfinite(level) else _HIGHEST_FLOOR_DB


def _comparable(subject: Subject) -> list[tuple[Design, dict[str, Any]]]:
    return [(design, style) for design, style in subject.styled() if design.scenario.groups > max(subject.pair)]


def _finish_cut(axes: Any, subject: Subject, where: str, label: str) -> None:
    name, level, floor = _level(subject)
    if math.isfinite(level):
        name += " on the air" * (subject.design.scenario.links is not None)
        axes.axhline(level, color="C3", linestyle="--", linewidth=0.8, label=f"{name}, {level:.2f} dB")
    axes.set(title=f"{_title(subject)}, {where}", xlabel=label, ylabel="dB", ylim=(floor, 2))
    axes.legend(fontsize="x-small", loc="upper right")


def draw_delay_cut(axes: Any, subject: Subject) -> None:
    (scale, label), own = subject.delay_axis(), subject.design.scenario
    for design, style in _comparable(subject):
        levels, _, delays = _levels(design, subject.pair)
        axes.plot(delays * scale * sample_rate(own) / sample_rate(design.scenario), levels.max(axis=0), **style)
    if subject.pair[0] == subject.pair[1] and last_delay(own) > 20 * first_sidelobe(own):
        axes.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(2 * max(first_sidelobe(own), 1) * scale)))
        axes.xaxis.set_major_formatter("{x:g}")
    _finish_cut(axes, subject, "worst Doppler", label)


def draw_doppler_cut(axes: Any, subject: Subject) -> None:
    (scale, label), auto = subject.doppler_axis(), subject.pair[0] == subject.pair[1]
    for design, style in _comparable(subject):
        levels, shifts, delays = _levels(design, subject.pair, smooth=True)
        cut = levels[:, len(delays) // 2] if auto else levels.max(axis=1)
        axes.plot(shifts * scale, cut, marker="o" if len(shifts) == 1 else None, **style)
    _finish_cut(axes, subject, "zero delay" if auto else "worst delay", label)


def draw_surface(axes: Any, subject: Subject) -> None:
    levels, shifts, delays = _levels(subject.design, subject.pair, smooth=True)
    (across, delay_label), (along, doppler_label) = subject.delay_axis(), subject.doppler_axis()
    floor, solid = _level(subject)[2] + 5, axes.name == "3d"
    levels, places = pooled(np.maximum(levels, floor), delays * across, _SURFACE_COLUMNS if solid else _IMAGE_COLUMNS)
    rows = shifts * along
    if np.ptp(rows) == 0:  # one Doppler bin is drawn as a strip
        levels, rows = levels[[0, 0]], np.array([-0.25, 0.25])
    axes.set(title=_title(subject), xlabel=delay_label, ylabel=doppler_label)
    if solid:
        axes.plot_surface(*np.meshgrid(places, rows), levels, cmap="viridis", rcount=len(rows), ccount=len(places))
        axes.set(zlabel="dB", zlim=(floor, 0))
        return
    shown = axes.pcolormesh(places, rows, levels, vmin=floor, vmax=0, shading="nearest", rasterized=True)
    axes.figure.colorbar(shown, ax=axes, label="dB")


def _pair_levels(design: Design, groups: int) -> NDArray[np.float64]:
    s, grid, levels = oversampled(design.scenario), design.grid, np.full((groups, groups), -np.inf)
    for each in design._score.links.levels if s.links is not None else ():
        if max(pair := (each.transmitter, each.receiver)) < groups:
            levels[pair] = max(levels[pair], each.level_db)
    for p in range(groups if s.links is None else 0):
        levels[p, p] = PeriodicScorer(one := of_groups(s, [p])).apsl_db(grid[[p]])
        for q in range(p):
            other = Existing(grid[[q]], frequencies(s)[[q]] if has_group_patterns(s) else None)
            levels[p, q] = levels[q, p] = PeriodicScorer(one, other).existing_cpsl_db(grid[[p]])
    return levels


def draw_cross_matrix(axes: Any, subject: Subject, most_groups: int | None = None) -> None:
    """The diagonal has each group's APSL, and the rest the peak of each pair's cross-AF, or of its links."""
    grid = subject.design.grid[:most_groups]
    levels = _pair_levels(subject.design, len(grid))
    axes.figure.colorbar(axes.imshow(np.ma.masked_invalid(levels), aspect="auto"), ax=axes, label="dB")
    shown = "" if len(grid) == subject.design.scenario.groups else f" (first {len(grid)})"
    axes.set(title=f"Peak of each pair{shown}; APSL on the diagonal", xlabel="receiver", ylabel="transmitter")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
