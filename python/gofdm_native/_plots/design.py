"""The views of a design, and a page that has them all."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle, Wedge
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .. import _checks
from .._backend.kernel import ambiguity, modulate
from .._design.analysis import first_bins, levels_around
from .._design.design import Design, filters_of
from .._limits.notches import notches_of, spectrum_frequencies, transmitted_spectra
from .._scenario.existing import Existing, is_large
from .._scenario.geometry import (
    band,
    check_group,
    doppler_cells,
    dopplers,
    first_sidelobe,
    frequencies,
    has_group_patterns,
    hertz_per_velocity,
    last_delay,
    metres_per_sample,
)
from .._scenario.links import is_echo
from .._scenario.patterns import of_groups, oversampled
from .._scenario.scenario import carrier_of, sample_rate
from .._scenario.stations import places
from .._score.scorer import PeriodicScorer, measure
from .._signal.framing import unit_power
from .canvas import blank, decibels, escaped, figure_and_axes, legend_above, max_pooled, new_figure

_BASELINE_COLORS = ("0.6", "C1", "C2", "C4", "C5", "C8", "C9")
_HIGHEST_FLOOR_DB = -50  # an axis of levels reaches at least this low
_LEAST_ROWS, _ROWS_PER_CELL, _MOST_CELLS = 33, 8, 4e6  # a smooth picture needs more Doppler bins than a design does
_SURFACE_COLUMNS, _IMAGE_COLUMNS = 120, 400
_ENVELOPE_SYMBOLS = 4
_SPECTRUM_REACH = 0.75  # of the band's width, on each side of its centre
_INSET_LOBES = 5  # the delay cut's inset reaches this many times the start of the sidelobes
_DELAYS, _SHIFTS = 61, 21  # the points of the view "links"; a large scenario has a third as many each way
_LEAST_SHIFT = 0.04  # that view spans this share of the spacing, four times the offset between two base stations
_DRAWN_LINKS, _LABELLED_STATIONS = 5, 60
_GROUPS_ON_A_PAGE = 32  # the matrix takes one evaluation for each pair


class _Subject(NamedTuple):
    """What every view draws: a design, the baselines beside it, and a pair of its groups."""

    design: Design
    baselines: Mapping[str, Design]
    pair: tuple[int, int]
    carrier_frequency: float | None
    pair_is_given: bool = False

    def styled(self) -> Iterator[tuple[Design, dict[str, Any]]]:
        """Each design with its line's style. The baselines come first, so that they lie beneath."""
        for number, (name, other) in enumerate(self.baselines.items()):
            color = _BASELINE_COLORS[number % len(_BASELINE_COLORS)]
            yield other, {"color": color, "linewidth": 0.8, "label": escaped(name)}
        yield self.design, {"color": "C0", "linewidth": 1.0, "label": "this design"}

    def delay_axis(self) -> tuple[float, str]:
        """The delay axis's scale for one of the design's samples, and its label."""
        if self.carrier_frequency is None:
            return 1.0, "lag (chips)" if self.design.scenario.pulse_length else "delay (samples)"
        return metres_per_sample(self.design.scenario), "range (m)"

    def doppler_axis(self) -> tuple[float, str]:
        """The Doppler axis's scale for one hertz, and its label."""
        if self.carrier_frequency is None:
            return 1e-3, "Doppler shift (kHz)"
        return 1 / hertz_per_velocity(self.carrier_frequency), "velocity (m/s)"


def _checked_subject(
    design: Design, pair: object, baselines: Mapping[str, Design], carrier_frequency: object
) -> _Subject:
    groups = _checks.integers("pair", (0, 0) if pair is None else pair)
    if len(groups) != 2:
        raise ValueError(f"pair must be two groups, such as (0, 1), not {pair}")
    p, q = (check_group("each group of pair", group, design.scenario) for group in groups)
    carrier = carrier_of(design.scenario, carrier_frequency)
    return _Subject(design, baselines, (p, q), carrier, pair is not None)


def _ambiguity_db(design: Design, pair: tuple[int, int], smooth: bool = False) -> tuple[NDArray[Any], ...]:
    """|AF| in dB over the zone, with its Doppler shifts and its delays in samples."""
    s = oversampled(design.scenario)
    if smooth and s.doppler_bins > 1:
        rows = min(max(_LEAST_ROWS, _ROWS_PER_CELL * doppler_cells(s)), _MOST_CELLS / s.fft_size)
        s = replace(s, doppler_bins=max(s.doppler_bins, int(rows) | 1))
    delays = np.arange(-last_delay(s), last_delay(s) + 1)
    values = ambiguity(design.grid[list(pair)], of_groups(s, pair), 0, 1, filters_of(design, pair))
    return decibels(values[:, delays % s.fft_size]), dopplers(s), delays / design.scenario.oversampling


def _title(subject: _Subject) -> str:
    p, q = subject.pair
    if subject.design.scenario.pulse_length:
        return f"Aperiodic autocorrelation of code {p}" if p == q else f"Cross-correlation of codes {p} and {q}"
    return f"Auto-AF of group {p}" if p == q else f"Cross-AF of groups {p} and {q}"


def _reference_level(subject: _Subject) -> tuple[str, float, float]:
    """The name and the value of the APSL or the CPSL, whichever applies to the pair, and the lowest dB to draw."""
    metrics, (p, q) = subject.design.metrics, subject.pair
    name, level = ("APSL", metrics.apsl_db) if p == q else ("CPSL", metrics.cpsl_db)
    return name, level, max(min(_HIGHEST_FLOOR_DB, level - 15), -160) if math.isfinite(level) else _HIGHEST_FLOOR_DB


def _comparable(subject: _Subject) -> list[tuple[Design, dict[str, Any]]]:
    """The designs that have both groups of the pair, with their styles."""
    return [(design, style) for design, style in subject.styled() if design.scenario.groups > max(subject.pair)]


def _finish_cut(axes: Any, subject: _Subject, where: str, label: str) -> None:
    name, level, floor = _reference_level(subject)
    if math.isfinite(level):
        name += " over the links" * (subject.design.scenario.links is not None)
        axes.axhline(level, color="C3", linestyle="--", linewidth=0.8, label=f"{name}, {level:.2f} dB")
    axes.set(
        title=_title(subject) + f", {where}" * (not subject.design.scenario.pulse_length),
        xlabel=label,
        ylabel="dB",
        ylim=(floor, 2),
    )


def _draw_main_lobe(axes: Any, cuts: list[Line2D], level: float, reach: float) -> None:
    """Magnifies the delays up to `reach` in an inset, at the top right and above all that is drawn there."""
    floor, top = axes.get_ylim()
    curves = [np.asarray(line.get_xydata()).T for line in cuts]
    highest = max(levels[delays > reach].max(initial=level) for delays, levels in curves)
    if (bottom := max((highest - floor) / (top - floor) + 0.1, 0.62)) > 0.85:  # a grating lobe leaves no room
        return
    inset = axes.inset_axes((0.63, bottom, 0.35, 0.98 - bottom), xlim=(0, reach), ylim=(level - 12, 2))
    for line, curve in zip(cuts, curves, strict=True):
        inset.plot(*curve, color=line.get_color(), linewidth=0.8)
    inset.axhline(level, color="C3", linestyle="--", linewidth=0.8)
    inset.tick_params(labelsize="x-small", length=2, pad=1)
    inset.locator_params(nbins=3)


def _draw_delay_cut(axes: Any, subject: _Subject) -> None:
    (scale, label), own, cuts = subject.delay_axis(), subject.design.scenario, []
    for design, style in _comparable(subject):
        levels, _, delays = _ambiguity_db(design, subject.pair)
        cuts += axes.plot(delays * scale * sample_rate(own) / sample_rate(design.scenario), levels.max(axis=0), **style)
    _finish_cut(axes, subject, "worst Doppler", label)
    if (
        subject.pair[0] == subject.pair[1]
        and last_delay(own) > 4 * _INSET_LOBES * first_sidelobe(own)
        and not own.pulse_length
    ):
        level = max(subject.design.metrics.apsl_db, axes.get_ylim()[0])
        _draw_main_lobe(axes, cuts, level, _INSET_LOBES * max(first_sidelobe(own), 1) * scale)


def _draw_doppler_cut(axes: Any, subject: _Subject) -> None:
    (scale, label), auto = subject.doppler_axis(), subject.pair[0] == subject.pair[1]
    for design, style in _comparable(subject):
        levels, shifts, delays = _ambiguity_db(design, subject.pair, smooth=True)
        cut = levels[:, len(delays) // 2] if auto else levels.max(axis=1)
        axes.plot(shifts * scale, cut, marker="o" if len(shifts) == 1 else None, **style)
    _finish_cut(axes, subject, "zero delay" if auto else "worst delay", label)


def _draw_surface(axes: Any, subject: _Subject) -> None:
    levels, shifts, delays = _ambiguity_db(subject.design, subject.pair, smooth=True)
    (across, delay_label), (along, doppler_label) = subject.delay_axis(), subject.doppler_axis()
    floor, solid = _reference_level(subject)[2] + 5, axes.name == "3d"
    levels, places = max_pooled(
        np.maximum(levels, floor), delays * across, _SURFACE_COLUMNS if solid else _IMAGE_COLUMNS
    )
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
        one, own = of_groups(s, [p]), filters_of(design, [p])
        levels[p, p] = PeriodicScorer(one).apsl_db(grid[[p]], own)
        for q in range(p):
            if own is None:
                other = Existing(grid[[q]], frequencies(s)[[q]] if has_group_patterns(s) else None)
                level_db = PeriodicScorer(one, other).existing_cpsl_db(grid[[p]])
            else:  # an existing group has no filter
                level_db = measure(grid[[p, q]], of_groups(s, [p, q]), filters=filters_of(design, [p, q])).cpsl_db
            levels[p, q] = levels[q, p] = level_db
    return levels


def _draw_cross_matrix(axes: Any, subject: _Subject, most_groups: int | None = None) -> None:
    """The diagonal has each group's APSL, and the rest the peak of each pair's cross-AF, or of its links."""
    grid = subject.design.grid[:most_groups]
    levels = _pair_levels(subject.design, len(grid))
    axes.figure.colorbar(axes.imshow(np.ma.masked_invalid(levels), aspect="auto"), ax=axes, label="dB")
    shown = "" if len(grid) == subject.design.scenario.groups else f" (first {len(grid)})"
    axes.set(title=f"Peak of each pair{shown}; APSL on the diagonal", xlabel="receiver", ylabel="transmitter")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _envelope_db(design: Design, group: int) -> NDArray[np.float64]:
    """One group's power over its mean, as (K, N). A pulse code has its chips alone."""
    s = replace(of_groups(oversampled(design.scenario), [group]), cyclic_prefix=0)
    samples = modulate(design.grid[[group]], s)[..., : s.pulse_length]
    return decibels(unit_power(samples.reshape(1, -1))).reshape(s.symbols, -1)


def _spectra_db(design: Design, reach: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Frequencies in hertz up to `reach` from the band's centre, and the mean transmitted spectrum and group 0's."""
    s = design.scenario
    hertz = spectrum_frequencies(s) * s.subcarrier_spacing
    shown = np.abs(hertz) <= reach
    powers = [power[shown] for power in islice(transmitted_spectra(design.grid, s), _GROUPS_ON_A_PAGE)]
    return hertz[shown], decibels(np.sqrt([np.mean(powers, axis=0), powers[0]]))


def _draw_spectrum(axes: Any, subject: _Subject) -> None:
    """The transmitted signal, with its prefixes and its symbols' edges, and a bar at each notch's required depth."""
    s, notches = subject.design.scenario, notches_of(subject.design)
    reach = max([_SPECTRUM_REACH * band(s).span * s.subcarrier_spacing, *(1.05 * max(-x.low, x.high) for x in notches)])
    for design, style in subject.styled():
        hertz, (everyone, first) = _spectra_db(design, reach)
        if design is subject.design and s.groups > 1:
            axes.plot(hertz / 1e6, first, **style | {"label": "its group 0", "alpha": 0.3})
        axes.plot(hertz / 1e6, everyone, **style | {"linewidth": 0.8})
    if notches:
        lows, highs, depths_db = np.transpose(notches)
        axes.hlines(-depths_db, lows / 1e6, highs / 1e6, color="C3", linewidth=2, label="notch limit", zorder=3)
    some = f" (first {_GROUPS_ON_A_PAGE} groups)" * (s.groups > _GROUPS_ON_A_PAGE)
    axes.set(title=f"Transmitted spectrum{some}", xlabel="MHz from the band's centre", ylabel="dB over the band's mean")
    axes.set_xlim(-reach / 1e6, reach / 1e6)
    axes.set_ylim(min([_HIGHEST_FLOOR_DB, *(-notch.depth_db - 15 for notch in notches)]), max(first.max(), 0) + 5)


def _draw_envelope(axes: Any, subject: _Subject) -> None:
    group, peak_db = subject.pair[0], subject.design.metrics.frame_papr_db
    for design, style in subject.styled():
        levels = _envelope_db(design, min(group, design.scenario.groups - 1))[:_ENVELOPE_SYMBOLS]
        axes.plot(np.arange(levels.size) / levels.shape[1], levels.ravel(), **style | {"linewidth": 0.6})
    axes.axhline(peak_db, color="C3", linestyle="--", linewidth=0.8, label=f"PAPR of the set, {peak_db:.2f} dB")
    axes.set(title=f"Envelope of group {group}", xlabel="time (symbols)", ylabel="dB over the mean")
    axes.set_ylim(-15, max(8, peak_db + 2))


def _draw_ccdf(axes: Any, subject: _Subject) -> None:
    """The complementary cumulative distribution of the power of all samples. It ends at the frame's PAPR."""
    for design, style in subject.styled():
        s = oversampled(design.scenario)
        edges = np.append(np.linspace(0, design.metrics.frame_papr_db, 200) - 1e-9, np.inf)
        counts = sum(np.histogram(_envelope_db(design, group), edges)[0] for group in range(s.groups))
        axes.semilogy(
            edges[:-1],
            np.cumsum(np.flip(counts))[::-1] / (s.groups * s.symbols * (s.pulse_length or s.fft_size)),
            **style,
        )
    axes.set(title="CCDF of the power", xlabel="dB over the mean", ylabel="share of the samples above")
    axes.grid(alpha=0.3)


def _draw_history(axes: Any, subject: _Subject) -> None:
    if not len(history := subject.design.history):
        blank(axes, "This design has no history, since it was not optimised")
        return
    for name, label, color in (("apsl_db", "APSL", "C0"), ("cpsl_db", "CPSL", "C1")):
        if np.isfinite(history[name]).any():
            axes.plot(history["step"], history[name], color=color, label=label)
    axes.plot([], [], color="C2", label="PAPR (right)")
    axes.set(title="History, on the optimiser's grids", xlabel="step", ylabel="dB")
    right = axes.twinx()
    right.plot(history["step"], history["papr_db"], color="C2")
    right.set_ylabel("PAPR (dB)")


def _link_pair(subject: _Subject) -> tuple[int, int]:
    """The pair that the user gave, or else that of the worst link."""
    design = subject.design
    if subject.pair_is_given:
        return subject.pair
    worst = design.worst_links(1) if design.scenario.links else []
    return (worst[0].transmitter, worst[0].receiver) if worst else (min(1, design.scenario.groups - 1), 0)


def _draw_links(axes: Any, subject: _Subject) -> None:
    """The pair's level against the delay and the carrier offset, with the ranges of its links outlined."""
    s, pair = subject.design.scenario, _link_pair(subject)
    links = [link for link in s.links or () if (link.transmitter, link.receiver) == pair]
    ends = [0, s.cyclic_prefix / sample_rate(s), *(delay for link in links for delay in link.delay)]
    room = max(np.ptp(ends) / 2, 4 / (band(s).span * s.subcarrier_spacing))
    top = max([_LEAST_SHIFT * s.subcarrier_spacing, *(2 * abs(shift) for link in links for shift in link.shift)])
    thinning = 3 if is_large(s) else 1
    delays = np.linspace(min(ends) - room, max(ends) + room, _DELAYS // thinning)
    shifts = np.linspace(-top, top, _SHIFTS // thinning)
    levels = np.maximum(levels_around(subject.design, pair, delays, shifts), -120) + max(
        (link.gain_db for link in links), default=0
    )
    shown = axes.pcolormesh(delays * 1e6, shifts / 1e3, levels, shading="nearest", rasterized=True)
    axes.figure.colorbar(shown, ax=axes, label="highest cell (dB)")
    for link in links:
        corner, sizes = (link.delay[0] * 1e6, link.shift[0] / 1e3), (np.ptp(link.delay) * 1e6, np.ptp(link.shift) / 1e3)
        axes.add_patch(Rectangle(corner, *sizes, fill=False, edgecolor="C3", linewidth=1.2))
        axes.plot(*corner, "" if any(sizes) else "+", color="C3")
    names = [escaped(s.network.stations[group].name) if s.network else f"group {group}" for group in pair]
    who = f"Echoes of {names[0]}" if pair[0] == pair[1] else f"From {names[0]} to {names[1]}"
    axes.set(title=who + ", designed ranges in red" * bool(links), xlabel="delay (µs)", ylabel="carrier offset (kHz)")


def _draw_network(axes: Any, subject: _Subject) -> None:
    design, s = subject.design, subject.design.scenario
    if s.network is None:
        raise ValueError("this design has no stations; make its scenario with gofdm.network, or give `stations`")
    stations, points, comb = s.network.stations, places(s.network.stations), band(s).comb
    offsets = np.resize((first_bins(design) - band(s).first) % comb, len(stations))
    apart = np.hypot(*(points[:, None] - points).T)
    radius = 0.2 * (apart[apart > 5].min() if (apart > 5).any() else 100)
    tips = points.copy()
    for group, (station, point) in enumerate(zip(stations, points, strict=True)):
        angle, half = (90, 180) if station.azimuth is None else (90 - station.azimuth, 45)
        way = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        size = radius * (0.5 if station.azimuth is None else 1)
        axes.add_patch(
            Wedge(
                tuple(point),
                size,
                angle - half,
                angle + half,
                facecolor=f"C{offsets[group] % 10}",
                alpha=0.75 if group < s.groups else 0.3,
            )
        )
        tips[group] += 0.6 * size * way * (station.azimuth is not None)
        if len(stations) <= _LABELLED_STATIONS:
            axes.text(
                *(point + 1.35 * size * way), escaped(station.name), ha="center", va="center", fontsize="xx-small"
            )
    worst = design.worst_links(_DRAWN_LINKS) if not all(map(is_echo, s.links or ())) else []
    for link in worst:
        arrow = {"arrowstyle": "->", "color": "k", "linewidth": 0.9, "connectionstyle": "arc3,rad=0.15"}
        axes.annotate("", tuple(tips[link.receiver]), tuple(tips[link.transmitter]), arrowprops=arrow)
    handles = [
        Line2D([], [], color=f"C{offset % 10}", marker="s", linestyle="", label=f"comb offset {offset}")
        for offset in np.unique(offsets)
    ] * (comb > 1)
    handles += (
        [Line2D([], [], color="k", label=f"worst links: {worst[0].level_db:.1f} to {worst[-1].level_db:.1f} dB")]
        if worst
        else []
    )
    axes.plot(*points.T, "k.", markersize=3)
    axes.update_datalim(np.concatenate([points - 1.6 * radius, points + 1.6 * radius]))
    axes.set(
        title="Stations" + ", the existing ones paler" * (len(stations) > s.groups),
        xlabel="east (m)",
        ylabel="north (m)",
        aspect="equal",
    )
    if handles:
        axes.legend(handles=handles, fontsize="x-small", loc="upper left", bbox_to_anchor=(1.02, 1))


_VIEWS = {
    "ambiguity": _draw_surface,
    "delay": _draw_delay_cut,
    "doppler": _draw_doppler_cut,
    "cross": _draw_cross_matrix,
    "spectrum": _draw_spectrum,
    "envelope": _draw_envelope,
    "ccdf": _draw_ccdf,
    "history": _draw_history,
    "links": _draw_links,
    "network": _draw_network,
}


def _pulse_page(subject: _Subject) -> Figure:
    """A pulse code has no Doppler axis, so its page has the correlations, the chips' phases and the history."""
    figure, (p, q), groups = new_figure(2, 2.4), subject.pair, subject.design.scenario.groups
    panels = figure.subplot_mosaic([["delay", "pair" if groups > 1 else "delay"], ["chips", "history"]])
    panels["chips"].plot(
        np.angle(subject.design.samples()[p, : subject.design.scenario.pulse_length], deg=True), ".", ms=3
    )
    panels["chips"].set(title=f"Phases of code {p}", xlabel="chip", ylabel="degrees", yticks=range(-180, 181, 90))
    for name in ("delay", "history"):
        _VIEWS[name](panels[name], subject._replace(pair=(p, p)))
    if groups > 1:
        _draw_delay_cut(panels["pair"], subject._replace(pair=(p, q if q != p else (p + 1) % groups)))
    for axes in panels.values():
        legend_above(axes)
    return figure


def _page(subject: _Subject) -> Figure:
    if subject.design.scenario.pulse_length:
        return _pulse_page(subject)
    figure, (p, q), groups = new_figure(3, 3.4), subject.pair, subject.design.scenario.groups
    layout = [["delay", "doppler", "ambiguity"], ["pair", "cross", "spectrum"], ["envelope", "ccdf", "history"]]
    if linked := subject.design.scenario.links is not None:  # the AF shows only synchronous arrivals
        layout[0][1], layout[1][0] = "network" if subject.design.scenario.network else "doppler", "links"
    panels: dict[Any, Any] = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    for name in panels.keys() - {"pair", "cross", "links"}:
        _VIEWS[name](panels[name], subject._replace(pair=(p, p)))
    if linked:
        _draw_links(panels["links"], subject)
        _draw_cross_matrix(panels["cross"], subject)
    elif groups > 1:
        _draw_delay_cut(panels["pair"], subject._replace(pair=(p, q if q != p else (p + 1) % groups)))
        _draw_cross_matrix(panels["cross"], subject, _GROUPS_ON_A_PAGE)
    else:
        blank(panels["pair"], "One group has no cross-AF")
        blank(panels["cross"], "")
    for axes in panels.values():
        legend_above(axes)
    return figure


def design_figure(
    design: Design,
    view: str | None,
    axes: object,
    pair: object,
    baselines: Mapping[str, Design],
    carrier_frequency: float | None,
) -> Figure:
    if view is None and axes is not None:
        raise ValueError(f"ax takes one view, so name one: {', '.join(_VIEWS)}")
    draw = None if view is None else _VIEWS[_checks.choice("view", view, _VIEWS)]
    subject = _checked_subject(design, pair, baselines, carrier_frequency)
    if draw is None:
        return _page(subject)
    figure, axes = figure_and_axes(axes)
    draw(axes, subject)
    legend_above(axes)
    return figure
