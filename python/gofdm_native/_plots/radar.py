"""The radar's pictures: a range-velocity map, and the maps of coverage and of targets, also as GeoJSON."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from contourpy import FillType, contour_generator
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .._io.archive import to_json
from .._io.atomic import replacing
from .._scenario.stations import Station, TangentPlane, places, plane_of, sites
from .canvas import decibels, escaped, figure_and_axes, max_pooled, new_figure

_CELLS_OF_MARGIN = 4  # range cells that are drawn before range zero, and beyond the furthest detection
_COLUMNS = 600
_MOST_COUNT = 4  # places that this many stations or more can see share one colour
_LEAST_TOP_DB = 20  # of a detection map's colours, so that noise alone stays dark
_PLAN_RINGS = 3  # at most so many ranges are labelled in a plan view, since more would run together
_LABELLED_SITES, _LABELLED_TARGETS = 40, 8
_ELLIPSE_SIGMAS = 2.146  # a two-dimensional Gaussian has 90% of its mass within this many standard deviations
_LEADER_SECONDS = 3  # a target's line ends where it will be after this long
GEOJSON_SUFFIXES = ".geojson", ".json"


class MapData(NamedTuple):
    values: NDArray[np.complex128]
    ranges: NDArray[np.float64]
    rows: NDArray[np.float64]
    row_label: str
    range_cell: float
    zone_metres: float


def map_figure(
    image: MapData, axes: object, detections: Sequence[Sequence[float]], max_range: float | None, static: bool
) -> Figure:
    figure, panel = figure_and_axes(axes)
    margin, step = _CELLS_OF_MARGIN * image.range_cell, image.ranges[1] - image.ranges[0]
    far = max_range or max([image.zone_metres, *(found[0] + margin for found in detections)])
    columns = np.arange(-int(margin / step), int((min(far, image.ranges[-1]) - image.ranges[0]) / step) + 1)
    values = image.values[:, columns % len(image.ranges)]
    levels = decibels(values / max(np.abs(values).max(), 1e-300))
    floor = min(float(np.median(levels)), -10.0)
    levels, ranges = max_pooled(levels, image.ranges[0] + columns * step, _COLUMNS)
    rows = image.rows
    if len(rows) == 1:  # one velocity is drawn as a strip
        levels, rows = levels[[0, 0]], rows + np.array([-0.25, 0.25])
    shown = panel.pcolormesh(ranges, rows, levels, vmin=floor, vmax=0, shading="nearest", rasterized=True)
    panel.figure.colorbar(shown, ax=panel, label=f"dB below the strongest {'cell' if static else 'moving cell'}")
    panel.set(xlabel="range (m)", ylabel=image.row_label, xlim=panel.get_xlim(), ylim=panel.get_ylim())
    if detections:
        places = np.array([(found[0], np.nan_to_num(found[1])) for found in detections]).T
        panel.plot(*places, "o", markerfacecolor="none", color="C3", markersize=11, label="detection")
        panel.legend(fontsize="small", loc="upper right")
    return figure


class Mark(NamedTuple):
    """A detection, with its place on the map's vertical axis, which is 0 for a static one."""

    range: float
    row: float
    azimuth: float


def _plan_view(figure: Figure, marks: NDArray[np.float64], far: float) -> None:
    plan = cast(PolarAxes, figure.add_subplot(1, 2, 2, projection="polar"))
    plan.set(theta_zero_location="N", theta_direction=-1, thetamin=-90, thetamax=90)
    ranges, rows, azimuths = marks.T
    for chosen, style, label in ((rows == 0, ".C7", "static"), (rows != 0, "oC3", "moving")):
        plan.plot(
            np.radians(azimuths[chosen]),
            ranges[chosen],
            style,
            label=label if np.isfinite(azimuths[chosen]).any() else None,
        )
    plan.set(yticks=MaxNLocator(_PLAN_RINGS).tick_values(0, far)[1:], ylim=(0, far))
    plan.set_title("from above, with the range in m", y=0.87)
    plan.legend(fontsize="small", loc="lower center", ncols=2)


def detection_figure(
    snr_db: NDArray[Any],
    ranges: NDArray[np.float64],
    rows: NDArray[np.float64],
    row_label: str,
    marks: Sequence[Mark],
    axes: object,
    max_range: float | None,
) -> Figure:
    """The map that was searched. If any detection has an azimuth, a new figure has a plan view beside it."""
    places, far = np.reshape(marks, (-1, 3)), max_range or float(ranges[-1])
    places[:, 1] = np.nan_to_num(places[:, 1])
    has_plan = axes is None and np.isfinite(places[:, 2]).any()
    figure, panel = figure_and_axes(new_figure(1.1, 2.2).add_subplot(1, 2, 1) if has_plan else axes)
    kept = max(int(np.searchsorted(ranges, far, "right")), 2)
    levels, ranges = max_pooled(snr_db[:, :kept], ranges[:kept], _COLUMNS)
    if len(rows) == 1:  # one velocity is drawn as a strip
        levels, rows = levels[[0, 0]], rows + np.array([-0.25, 0.25])
    top = max(float(levels.max()), _LEAST_TOP_DB)
    shown = panel.pcolormesh(ranges, rows, levels, vmin=0, vmax=top, shading="nearest", rasterized=True)
    panel.figure.colorbar(shown, ax=panel, label="dB above the noise floor")
    panel.set(xlabel="range (m)", ylabel=row_label, xlim=panel.get_xlim(), ylim=panel.get_ylim())
    for chosen, marker, size, label in ((places[:, 1] != 0, "o", 15, "moving"), (places[:, 1] == 0, "|", 6, "static")):
        if chosen.any():
            colour = "C3" if label == "moving" else "0.7"
            panel.plot(
                *places[chosen, :2].T, marker, markerfacecolor="none", color=colour, markersize=size, label=label
            )
            panel.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    if has_plan:
        _plan_view(figure, places, far)
    return figure


def coverage_figure(
    east: NDArray[Any], north: NDArray[Any], counts: NDArray[Any], stations: Sequence[Station], title: str, axes: object
) -> Figure:
    figure, panel = figure_and_axes(axes or new_figure(1.9, 1.75).subplots())
    top = int(np.clip(counts.max(), 1, _MOST_COUNT))
    colours = ListedColormap(["0.94", *colormaps["YlGnBu"](np.linspace(0.3, 0.85, _MOST_COUNT))[:top]])
    norm = BoundaryNorm(np.arange(top + 2) - 0.5, top + 1)
    shown = panel.pcolormesh(east, north, np.minimum(counts, top), cmap=colours, norm=norm, rasterized=True)
    bar = panel.figure.colorbar(shown, ax=panel, label="stations that see the target", shrink=0.6)
    bar.set_ticks(
        range(top + 1), labels=["none", *map(str, range(1, top)), f"{top}" + " or more" * bool(counts.max() > top)]
    )
    _draw_stations(panel, stations, np.ptp(east))
    panel.set_title(title, fontsize="medium")
    return figure


def targets_figure(
    targets: NDArray[Any], covariances: Sequence[NDArray[Any]], stations: Sequence[Station], axes: object
) -> Figure:
    """Each row of `targets` is a position and a velocity."""
    figure, panel = figure_and_axes(axes or new_figure(1.9, 1.75).subplots())
    circle = _ELLIPSE_SIGMAS * np.array([np.cos(turns := np.linspace(0, 2 * np.pi, 60)), np.sin(turns)])
    ellipses = [at[:2] + (np.linalg.cholesky(c[:2, :2]) @ circle).T for at, c in zip(targets, covariances, strict=True)]
    panel.add_collection(LineCollection(ellipses, colors="C3", linewidths=0.8))
    tails = np.stack([targets[:, :2], targets[:, :2] + _LEADER_SECONDS * targets[:, 3:5]], axis=1)
    panel.add_collection(LineCollection(list(tails), colors="0.3", linewidths=1))
    shown = panel.scatter(*targets[:, :2].T, c=targets[:, 2], s=30, edgecolors="k", linewidths=0.5, zorder=3)
    if len(targets) > _LABELLED_TARGETS:
        panel.figure.colorbar(shown, ax=panel, label="height (m)", shrink=0.6)
    else:
        shown.set(array=None, facecolor="C3")
        for x, y, z in targets[:, :3]:
            panel.annotate(f"{z:z.0f} m high", (x, y), (7, 5), textcoords="offset points", fontsize="small")
    panel.update_datalim(places(stations))
    panel.margins(0.15)
    _draw_stations(panel, stations, 1.5 * max(panel.dataLim.width, panel.dataLim.height, 1))
    panel.set_adjustable("datalim")
    panel.set_title(f"Targets, with their 90% ellipses and their next {_LEADER_SECONDS} s", fontsize="medium")
    return figure


def _draw_stations(panel: Axes, stations: Sequence[Station], width: float) -> None:
    """Marks each site with its name, and each sector with an arrow. The map is `width` metres wide."""
    points, site_of, length = places(stations), sites(stations), width / 40
    for station, point in zip(stations, points, strict=True):
        if station.azimuth is not None:
            tip = point + length * np.array([np.sin(turn := np.radians(station.azimuth)), np.cos(turn)])
            panel.annotate("", tip, point, arrowprops={"arrowstyle": "-|>", "color": "k", "shrinkA": 0, "shrinkB": 0})
    panel.plot(*points.T, "o", color="k", markerfacecolor="w", markersize=6)
    for site in np.unique(site_of) if len(set(site_of)) <= _LABELLED_SITES else ():
        names = [station.name for station, own in zip(stations, site_of, strict=True) if own == site]
        shared = os.path.commonprefix(names)  # noqa: RUF071, since these are no paths
        label = stations[site].site or shared.rstrip(" -_/") or names[0]
        box = {"facecolor": "w", "alpha": 0.8, "linewidth": 0, "pad": 1}
        panel.annotate(escaped(label), points[site], (9, -14), textcoords="offset points", fontsize="small", bbox=box)
    panel.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")


def _areas(
    east: NDArray[Any], north: NDArray[Any], counts: NDArray[Any], plane: TangentPlane
) -> dict[int, list[list[NDArray[Any]]]]:
    """For each n, the polygons that n or more stations see, as rings of (longitude, latitude).

    RFC 7946 asks for an area to be cut at the 180th meridian, so each side of that gets its own polygons.
    """
    longitudes = plane.degrees(np.stack(np.meshgrid(east, north), axis=-1))[..., 1]
    sides = {1: longitudes > 0, -1: longitudes <= 0} if np.ptp(longitudes) > 180 else {0: True}
    areas: dict[int, list[list[NDArray[Any]]]] = {least: [] for least in range(1, counts.max() + 1)}
    for sign, side in sides.items():
        contours = contour_generator(east, north, counts * side, fill_type=FillType.OuterOffset)
        for least, polygons in areas.items():
            outlines: Any = contours.filled(least - 0.5, np.inf)
            for points, ends in zip(*outlines, strict=True):
                corners = plane.degrees(points)[:, ::-1].round(6)
                corners[sign * corners[:, 0] < 0, 0] = 180 * sign
                polygons.append(np.split(corners, ends[1:-1]))
    return areas


def feature(kind: str, coordinates: object, properties: Mapping[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}


def geojson_plane(stations: Sequence[Station]) -> TangentPlane:
    if (plane := plane_of(stations)) is None:
        raise ValueError("GeoJSON needs stations with latitudes and longitudes, and these have x and y")
    return plane


def save_geojson(path: Path, features: Sequence[Mapping[str, Any]]) -> None:
    with replacing(path) as file:
        file.write(to_json({"type": "FeatureCollection", "features": features}).encode())


def coverage_features(
    east: NDArray[Any],
    north: NDArray[Any],
    counts: NDArray[Any],
    stations: Sequence[Station],
    records: Sequence[Mapping[str, Any]],
) -> list[dict[str, Any]]:
    """For each n, the area that n or more stations see, and then each station as a point."""
    areas = _areas(east, north, counts, geojson_plane(stations))
    return [feature("MultiPolygon", polygons, {"seen_by_at_least": least}) for least, polygons in areas.items()] + [
        feature("Point", [s.longitude, s.latitude], record) for s, record in zip(stations, records, strict=False)
    ]
