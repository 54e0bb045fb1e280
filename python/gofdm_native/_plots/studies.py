"""The figures of a sweep and of a trade-off surface."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from .. import _checks
from .._scenario.bounds import apsl_bound, cpsl_bound
from .._scenario.scenario import Scenario
from .canvas import escaped, figure_and_axes, legend_above, new_figure

_Row = dict[str, Any]
# The words for the parts of a column's name, and the columns whose words do not follow from those.
_WORDS = {name: name.upper() for name in ("apsl", "cpsl", "papr", "aclr", "isl", "fdss", "fft", "rms")}
_WORDS |= {"alpha": "α", "beta": "β", "doppler": "Doppler", "mainlobe": "main lobe"}
_QUANTITIES = {
    "mainlobe_width": ("main lobe's width W1", ""),
    "mainlobe_cells": ("main lobe's width", "range cells"),
    "existing_cpsl_db": ("CPSL to the existing groups", "dB"),
    "seconds": ("run time", "s"),
}
_UNITS = {
    **dict.fromkeys(("rms_bandwidth", "subcarrier_spacing", "max_doppler", "doppler_sidelobe_start"), "Hz"),
    **dict.fromkeys(("cyclic_prefix", "sidelobe_start", "max_delay"), "samples"),
    "carrier_frequency": "Hz",
    "symbol_interval": "s",
}
_SELF_EXPLAINING = ("method", "waveform", "sequence", "scenario", "case")  # a legend shows only their values
_MARKERS, _DASHES = "osD^vP<>Xph*", ("-", "--", "-.", ":")
_LIGHTEST, _DARKEST = 0.35, 0.35  # the most white and the most black in the shades of one colour
_MOST_NAMED_SERIES = 20  # with more, the legend explains the colours and the markers separately
_LEGEND_ROWS, _MOST_TICKS, _AXIS_LETTERS = 22, 12, 50  # that fit a panel
_LOGARITHMIC_RATIO = 30  # positive values that span more than this, in growing steps, get a logarithmic axis


def _quantity(name: str) -> tuple[str, str]:
    """A column's name in words, and its unit."""
    words = " ".join(_WORDS.get(part, part) for part in name.removesuffix("_db").split("_"))
    return _QUANTITIES.get(name, (words, "dB" if name.endswith("_db") else _UNITS.get(name, "")))


def _axis_label(name: str) -> str:
    words, unit = _quantity(name)
    return escaped(f"{words} ({unit})" if unit else words)


def _number(value: Any) -> float | None:
    """A cell as a number, if it is one. In a column that has any text, the numbers are text too."""
    try:
        return None if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return None


def _shown(value: Any) -> str:
    if (number := _number(value)) is not None:
        return "none" if number == math.inf else f"{number:g}".replace("-", "−")
    return "default" if value is None else escaped(value).replace("alpha ", "α = ").replace("beta ", "β = ")


def _setting_label(name: str, value: Any) -> str:
    (words, unit), number = _quantity(name), _number(value)
    if number is None:
        own_words = name in _SELF_EXPLAINING or (name == "terms" and value != "none")
        return _shown(value) if own_words else f"{escaped(words)}: {_shown(value)}"
    if number == math.inf:
        return f"no {escaped(words)}"
    relation = "=" if not words.endswith(" limit") else "≥" if name.startswith("aclr") else "≤"
    return f"{escaped(words).removesuffix(' limit')} {relation} {_shown(value)} {unit}".rstrip()


def _in_order(values: Iterable[Any]) -> list[Any]:
    """Numbers in rising order, and then the texts in the order of the sweep."""
    return sorted(dict.fromkeys(values), key=lambda value: (_number(value) is None, _number(value) or 0))


def _grouped(rows: Iterable[_Row], names: Sequence[str]) -> dict[tuple[Any, ...], list[_Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in names)].append(row)
    return groups


def _without_ignored_settings(rows: list[_Row], varied: list[str], others: list[str]) -> list[_Row]:
    """Sets to None each setting that changes nothing in a method's designs, so that a baseline is one series."""
    kept = []
    for own in _grouped(rows, ["method"]).values() if "method" in others else [rows]:
        for name in (name for name in others if name != "method" and "method" in others):
            groups = _grouped(own, [each for each in varied if each != name]).values()
            results = (_grouped(group, ["apsl_db", "cpsl_db", "papr_db"]) for group in groups)
            if len(groups) < len(own) and all(len(each) == 1 for each in results):
                own[:] = [group[0] | {name: None, "feasible": any(x["feasible"] for x in group)} for group in groups]
        kept += own
    return kept


def _colours(count: int, ordered: bool) -> list[Any]:
    if count <= 10:
        return [f"C{number}" for number in range(count)]
    return list(colormaps["viridis" if ordered else "turbo"](np.linspace(0.03, 0.93, count)))


def _styles(
    keys: Iterable[tuple[Any, ...]], names: list[str]
) -> tuple[dict[tuple[Any, ...], dict[str, Any]], list[Line2D]]:
    """Each series' style in the legend's order, and the entries of a legend that explains its parts separately.

    The first setting gives the colour, and the others its shade, the marker and the dashes, which survive in grey.
    """
    keys = list(keys)
    orders = [_in_order(values) for values in zip(*keys, strict=True)]
    keys.sort(key=lambda key: [order.index(value) for order, value in zip(orders, key, strict=True)])
    firsts = list(dict.fromkeys(key[:1] for key in keys))
    rests = list(dict.fromkeys(key[1:] for key in keys if set(key[1:]) != {None}))
    colours = dict(zip(firsts, _colours(len(firsts), bool(names) and _number(firsts[0][0]) is not None), strict=True))
    darkness = np.linspace(_DARKEST, -_LIGHTEST, len(rests)) if len(rests) > 1 else np.zeros(1)

    def pattern(number: int) -> dict[str, Any]:
        return {"marker": _MARKERS[number % len(_MARKERS)], "linestyle": _DASHES[number % len(_DASHES)]}

    styles = {}
    for key in keys:
        rgb, number = np.array(to_rgb(colours[key[:1]])), rests.index(key[1:]) if key[1:] in rests else None
        shade = 0.0 if number is None else darkness[number]
        style = pattern(firsts.index(key[:1]) if len(names) == 1 else len(rests) if number is None else number)
        style |= {"color": tuple(rgb * (1 - abs(shade)) + max(-shade, 0)), "label": _series_label(names, key)}
        styles[key] = style | ({} if len(names) > 1 and number is not None else {"linestyle": "-"})
    parts = [Line2D([], [], color=colours[key], linewidth=5, label=_series_label(names[:1], key)) for key in firsts]
    for number, key in enumerate(rests):
        parts.append(Line2D([], [], color="0.3", label=_series_label(names[1:], key), **pattern(number)))
    return styles, parts


def _series_label(names: Sequence[str], key: Sequence[Any]) -> str:
    return ", ".join(_setting_label(name, x) for name, x in zip(names, key, strict=True) if x is not None)


def _setting_axis(panel: Any, values: list[Any]) -> tuple[dict[Any, float], bool]:
    """Labels the x axis. Returns each value's place on it, and whether the values are numbers, which lines can join."""
    finite = [number for number in map(_number, values) if number is not None and math.isfinite(number)]
    if not (numeric := bool(finite) and all(_number(value) is not None for value in values)):
        places = [float(number) for number in range(len(values))]
        panel.set_xlim(-0.5, len(values) - 0.5)
    elif len(finite) > 2 and 0 < _LOGARITHMIC_RATIO * finite[0] < finite[-1] and np.diff(finite, 2).min() > 0:
        panel.set_xscale("log")
        panel.minorticks_off()
        places = [*finite, finite[-1] ** 2 / finite[-2]]
    else:  # no limit lies one step beyond the last
        places = [*finite, finite[-1] + (np.ptp(finite) / (len(finite) - 1) if len(finite) > 1 else 1)]
    place = dict(zip(values, places, strict=False))
    if len(values) <= _MOST_TICKS or len(finite) < len(values):
        ticked = values[::-1][:: -(-len(values) // _MOST_TICKS) if numeric else 1][::-1]
        labels = [_shown(value) for value in ticked]
        slanted = {"rotation": 25, "ha": "right"} if len(labels) * max(map(len, labels)) > _AXIS_LETTERS else {}
        panel.set_xticks([place[value] for value in ticked], labels, **slanted)
    return place, numeric


def _hollow(panel: Any, points: NDArray[Any], style: Mapping[str, Any]) -> None:
    if len(points):
        panel.plot(*points.T, style["marker"], color=style["color"], markerfacecolor="white", markersize=5)


def _draw_means(
    panel: Any, rows: list[_Row], y: str, x: str, place: Mapping[Any, float], style: dict[str, Any]
) -> set[int]:
    """One series against a setting. Returns the numbers of seeds behind its points."""
    members = sorted(_grouped(rows, [x]).values(), key=lambda each: place[each[0][x]])
    places = np.array([place[each[0][x]] for each in members])
    values = [[row[y] for row in each] for each in members]
    means = np.array([np.mean(each) for each in values])
    spreads = np.array([np.std(each, ddof=1) if len(each) > 1 else 0.0 for each in values])
    panel.vlines(places, means - spreads, means + spreads, colors=[style["color"]], linewidth=1)
    panel.plot(places, means, markersize=5, linewidth=1.2, **style)
    missed = [not all(row["feasible"] for row in each) for each in members]
    _hollow(panel, np.column_stack([places, means])[missed], style)
    return set(map(len, members))


def _legend(panel: Any, handles: list[Any], title: str, beside: bool) -> None:
    """A figure of ours is widened for a legend beside its axes, so that it covers no data."""
    if not handles and not title:
        return
    where = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0, "frameon": False} if beside else {}
    text = {"fontsize": "small", "title": title, "title_fontsize": "small", "alignment": "left", "handlelength": 2.8}
    legend = panel.legend(handles=handles, ncols=max(-(-len(handles) // _LEGEND_ROWS), 1), **text, **where)
    if beside:
        panel.figure.set_figwidth(5 + legend.get_window_extent().width / panel.figure.dpi)


def study_figure(everything: list[_Row], varied: list[str], x: str | None, y: str, axes: object) -> Figure:
    """One column of a sweep's records against another. `varied` has the columns that are settings."""
    columns = [name for name in everything[0] if name not in ("feasible", "pareto", "file", "error")]
    across = _checks.choice("x", x or "apsl_db", columns)
    _checks.choice("y", y, [name for name in columns if not any(isinstance(row[name], str) for row in everything)])
    figure, panel = figure_and_axes(axes)
    drawn = [y] if across in varied else [across, y]
    rows = [row for row in everything if all(row[name] is not None and math.isfinite(row[name]) for name in drawn)]
    panel.set(xlabel=_axis_label(across), ylabel=_axis_label(y))
    if not rows:
        panel.text(0.5, 0.5, "No design has a finite value", ha="center", color="0.4", transform=panel.transAxes)
        return figure
    others = [name for name in varied if name not in ("seed", across, y) and len({row[name] for row in rows}) > 1]
    others.sort(key=lambda name: name != "method")
    rows = _without_ignored_settings(rows, varied, others)
    series, counts = _grouped(rows, others), {1}
    styles, parts = _styles(series, others)
    if across in varied:
        places, numeric = _setting_axis(panel, _in_order(row[across] for row in rows))
        for number, (key, style) in enumerate(styles.items()):
            aside = 0.0 if numeric else (number - (len(styles) - 1) / 2) * min(0.12, 0.7 / len(styles))
            place = {value: each + aside for value, each in places.items()}
            counts |= _draw_means(panel, series[key], y, across, place, style | ({} if numeric else {"linestyle": ""}))
    else:
        panel.locator_params("x", nbins=6)
        for key, style in styles.items():
            points = np.array([[row[across], row[y]] for row in series[key]])
            panel.plot(*points.T, markersize=5, **style | {"linestyle": ""})
            _hollow(panel, points[[not row["feasible"] for row in series[key]]], style)
    ring: dict[str, Any] = {"linestyle": "", "marker": "o", "color": "k", "markerfacecolor": "none"}
    separately = len(styles) > max(_MOST_NAMED_SERIES, len(parts))
    handles = parts if separately else panel.get_legend_handles_labels()[0]
    if x is None:
        front = np.array([[row[across], row[y]] for row in rows if row["pareto"]]).reshape(-1, 2)
        handles += panel.plot(*front.T, markersize=11, markeredgewidth=0.7, label="Pareto front", **ring)
    if not all(row["feasible"] for row in rows):
        handles.append(Line2D([], [], markersize=5, label="hollow: missed a limit", **ring))
    panel.grid(alpha=0.3)
    seeds = sorted(counts - {1})
    among = " to ".join(map(str, dict.fromkeys(seeds[:1] + seeds[-1:])))
    _legend(panel, handles, f"mean ± 1 s.d. of {among} seeds" * bool(seeds), beside=axes is None)
    return figure


class Curve(NamedTuple):
    """The points of one PAPR limit, each as a row of its APSL, CPSL and PAPR."""

    limit_db: float
    near: NDArray[np.float64]
    far: NDArray[np.float64]  # the points whose main lobe became much wider


def _draw_curves(axes: Any, curves: list[Curve], turns: NDArray[np.float64]) -> None:
    for curve in curves:
        axes.plot(*curve.near.T[:2], marker=".", label=f"PAPR ≤ {curve.limit_db:g} dB")
    if len(turns):
        axes.plot(*turns.T[:2], "ko", markerfacecolor="none", markersize=9, label="turning point (slope −1)")
    axes.set(xlabel="APSL (dB)", ylabel="CPSL (dB)")
    axes.grid(alpha=0.3)


def _draw_far_points(axes: Any, curves: list[Curve]) -> None:
    """Marks the far points. They are not joined to their curves, since no design was found in between."""
    for number, curve in enumerate(curves):
        axes.plot(*curve.far.T[:2], "x", color=f"C{number}")
    if any(len(curve.far) for curve in curves):
        axes.plot([], [], "kx", label="far end of a curve")


def _draw_baselines_and_bounds(
    axes: Any, scenario: Scenario, baselines: Mapping[str, tuple[float, float, float]]
) -> None:
    for (name, (apsl, cpsl, papr)), marker in zip(baselines.items(), "s^vD", strict=True):
        axes.plot(apsl, cpsl, marker, color="0.4", label=f"{name}, PAPR {papr:.1f} dB")
    if np.isfinite(floor := apsl_bound(scenario)):
        axes.axvline(floor, color="k", linestyle="--", linewidth=0.8, label="lower bounds")
    apsls = np.linspace(axes.get_xlim()[0], axes.get_xlim()[1], 200)
    bounds = np.array([cpsl_bound(scenario, apsl) for apsl in apsls])
    if np.isfinite(bounds).any():
        bottom, top = axes.get_ylim()
        axes.plot(apsls, bounds, "k--", linewidth=0.8)
        axes.set_ylim(min(bottom, bounds.max() - 3), top)  # the bound falls without end as the APSL rises


def _draw_cost_of_the_limit(axes: Any, by_weight: Mapping[float, NDArray[np.float64]]) -> None:
    """Each weight's points, as rows of their limit, APSL and CPSL."""
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(by_weight)))
    for number, (weight, points) in enumerate(by_weight.items()):
        style = {"color": colours[number], "marker": _MARKERS[number % len(_MARKERS)], "markersize": 4}
        axes.plot(points[:, 0], points[:, 1:].mean(axis=1), label=f"APSL weight {weight:g}", **style)
    limits = np.unique([limit for points in by_weight.values() for limit in points[:, 0]])
    axes.set(xlabel="PAPR limit (dB)", ylabel="mean of APSL and CPSL (dB)", xticks=limits)
    axes.grid(alpha=0.3)


def surface_figure(
    traced: list[Curve],
    by_weight: Mapping[float, NDArray[np.float64]],
    turns: NDArray[np.float64],
    scenario: Scenario,
    baselines: Mapping[str, tuple[float, float, float]],
    axes: object,
) -> Figure:
    """Three panels: the cost of the PAPR limit, the curves, and the baselines. Given axes get only the curves."""
    if axes is not None:
        figure, panel = figure_and_axes(axes)
        _draw_curves(panel, traced, turns)
        _draw_far_points(panel, traced)
        panel.legend(fontsize="small")
        return figure
    figure = new_figure(1.4, 3)
    figure.suptitle("The best trade-off that was found, which is not a proven limit")
    cost, close, wide = figure.subplots(1, 3)
    _draw_cost_of_the_limit(cost, by_weight)
    _draw_curves(close, traced, turns)
    close.locator_params("x", nbins=6)
    for curve in traced:
        wide.plot(*curve.near.T[:2], marker=".", markersize=3)
    _draw_baselines_and_bounds(wide, scenario, baselines)
    wide.set(xlabel="APSL (dB)", ylabel="CPSL (dB)")
    wide.grid(alpha=0.3)
    for each in (cost, close, wide):
        legend_above(each, 2)
    if far := sum(len(curve.far) for curve in traced):
        figure.supxlabel(f"Left out: {far} design{'s' * (far > 1)} that gave up the main lobe", fontsize="small")
    return figure
