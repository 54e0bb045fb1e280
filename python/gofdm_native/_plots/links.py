"""The views of a design on the air: where it stops holding, and its network."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle, Wedge

from .._design.analysis import first_bins, levels_around
from .._scenario.existing import is_large
from .._scenario.geometry import band
from .._scenario.links import is_echo
from .._scenario.scenario import sample_rate
from .._scenario.stations import places
from .canvas import plain
from .subject import Subject

_DELAYS, _SHIFTS = 61, 21  # points of the picture; a full carrier takes a third as many each way
_LEAST_SHIFT = 0.04  # of the spacing, which is four times what two base stations may differ by
_DRAWN_LINKS, _LABELLED_STATIONS = 5, 60


def _pair(subject: Subject) -> tuple[int, int]:
    design = subject.design
    if subject.pair_is_given:
        return subject.pair
    worst = design.worst_links(1) if design.scenario.links else []
    return (worst[0].transmitter, worst[0].receiver) if worst else (min(1, design.scenario.groups - 1), 0)


def draw_tolerance(axes: Any, subject: Subject) -> None:
    """The ranges that the pair's links have are outlined, and the picture goes well beyond them."""
    s, pair = subject.design.scenario, _pair(subject)
    links = [link for link in s.links or () if (link.transmitter, link.receiver) == pair]
    ends = [0, s.cyclic_prefix / sample_rate(s), *(delay for link in links for delay in link.delay)]
    room = max(np.ptp(ends) / 2, 4 / (band(s).span * s.subcarrier_spacing))
    top = max([_LEAST_SHIFT * s.subcarrier_spacing, *(2 * abs(shift) for link in links for shift in link.shift)])
    thinning = 3 if is_large(s) else 1
    delays, shifts = (
        np.linspace(min(ends) - room, max(ends) + room, _DELAYS // thinning),
        np.linspace(-top, top, _SHIFTS // thinning),
    )
    levels = np.maximum(levels_around(subject.design, pair, delays, shifts), -120) + max(
        (link.gain_db for link in links), default=0
    )
    shown = axes.pcolormesh(delays * 1e6, shifts / 1e3, levels, shading="nearest", rasterized=True)
    axes.figure.colorbar(shown, ax=axes, label="highest cell (dB)")
    for link in links:
        corner, sizes = (link.delay[0] * 1e6, link.shift[0] / 1e3), (np.ptp(link.delay) * 1e6, np.ptp(link.shift) / 1e3)
        axes.add_patch(Rectangle(corner, *sizes, fill=False, edgecolor="C3", linewidth=1.2))
        axes.plot(*corner, "" if any(sizes) else "+", color="C3")
    names = [plain(s.network.stations[group].name) if s.network else f"group {group}" for group in pair]
    who = f"Echoes of {names[0]}" if pair[0] == pair[1] else f"From {names[0]} to {names[1]}"
    axes.set(title=who + ", designed ranges in red" * bool(links), xlabel="delay (µs)", ylabel="carrier offset (kHz)")


def draw_network(axes: Any, subject: Subject) -> None:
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
            axes.text(*(point + 1.35 * size * way), plain(station.name), ha="center", va="center", fontsize="xx-small")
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
