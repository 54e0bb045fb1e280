"""Where a target is seen: as a picture, and as GeoJSON."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from contourpy import FillType, contour_generator
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .._files.archive import to_json
from .._files.atomic import replacing
from .._scenario.stations import Station, TangentPlane, places, sites
from .canvas import figure_and_axes, new_figure, plain

_MOST_COUNT = 4  # from which places have one colour
_LABELLED_SITES = 40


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
    points, masts, length = places(stations), sites(stations), np.ptp(east) / 40
    for station, point in zip(stations, points, strict=True):
        if station.azimuth is not None:
            tip = point + length * np.array([np.sin(turn := np.radians(station.azimuth)), np.cos(turn)])
            panel.annotate("", tip, point, arrowprops={"arrowstyle": "-|>", "color": "k", "shrinkA": 0, "shrinkB": 0})
    panel.plot(*points.T, "o", color="k", markerfacecolor="w", markersize=6)
    for mast in np.unique(masts) if len(set(masts)) <= _LABELLED_SITES else ():
        names = [station.name for station, own in zip(stations, masts, strict=True) if own == mast]
        shared = os.path.commonprefix(names)  # noqa: RUF071, since these are no paths
        label = stations[mast].site or shared.rstrip(" -_/") or names[0]
        box = {"facecolor": "w", "alpha": 0.8, "linewidth": 0, "pad": 1}
        panel.annotate(plain(label), points[mast], (9, -14), textcoords="offset points", fontsize="small", bbox=box)
    panel.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    panel.set_title(title, fontsize="medium")
    return figure


def save_geojson(
    path: Path,
    east: NDArray[Any],
    north: NDArray[Any],
    counts: NDArray[Any],
    plane: TangentPlane,
    stations: Sequence[Station],
    records: Sequence[Mapping[str, Any]],
) -> None:
    """For each number of stations the area that at least so many see, and then each station as a point."""

    def feature(kind: str, coordinates: object, properties: Mapping[str, Any]) -> dict[str, Any]:
        return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}

    features, contours = [], contour_generator(east, north, counts, fill_type=FillType.OuterOffset)
    for least in range(1, counts.max() + 1):
        outlines: Any = contours.filled(least - 0.5, np.inf)
        polygons = [
            np.split(plane.degrees(points)[:, ::-1].round(6), ends[1:-1])
            for points, ends in zip(*outlines, strict=True)
        ]
        features.append(feature("MultiPolygon", polygons, {"seen_by_at_least": least}))
    features += [
        feature("Point", [s.longitude, s.latitude], record) for s, record in zip(stations, records, strict=False)
    ]
    with replacing(path) as file:
        file.write(to_json({"type": "FeatureCollection", "features": features}).encode())
