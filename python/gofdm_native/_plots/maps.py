"""A range-velocity map, with its detections."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._engine.scenario import last_delay, limits_delay
from .._radar.detection import Detection
from .._radar.maps import Map, moving_values
from .canvas import decibels, figure_and_axes, pooled

_CELLS_OF_MARGIN = 4  # before range zero, and beyond the furthest detection
_COLUMNS = 600


def _zone_metres(image: Map) -> float:
    if image._source is None:
        return float(image.ranges[-1])
    s = image._source.scenario
    return float(image.ranges[min(last_delay(s) if limits_delay(s) else s.cyclic_prefix or s.fft_size, s.fft_size - 1)])


def map_figure(
    image: Map, axes: object, detections: Sequence[Detection], max_range: float | None, static: bool
) -> Figure:
    figure, panel = figure_and_axes(axes)
    margin, step = _CELLS_OF_MARGIN * image.range_cell, image.ranges[1] - image.ranges[0]
    far = max_range or max([_zone_metres(image), *(found.range + margin for found in detections)])
    columns = np.arange(-int(margin / step), int(min(far, image.ranges[-1]) / step) + 1)
    values = (image.values if static else moving_values(image))[:, columns % len(image.ranges)]
    levels = decibels(values / max(np.abs(values).max(), 1e-300))
    floor = min(float(np.median(levels)), -10.0)
    levels, ranges = pooled(levels, image.ranges[0] + columns * step, _COLUMNS)
    rows = image.velocities
    if len(rows) == 1:  # one velocity is drawn as a strip
        levels, rows = levels[[0, 0]], rows + np.array([-0.25, 0.25])
    shown = panel.pcolormesh(ranges, rows, levels, vmin=floor, vmax=0, shading="nearest", rasterized=True)
    panel.figure.colorbar(shown, ax=panel, label="dB below the strongest cell" + " that moves" * (not static))
    panel.set(xlabel="range (m)", ylabel="velocity (m/s)", xlim=panel.get_xlim(), ylim=panel.get_ylim())
    if detections:
        places = np.array([(found.range, np.nan_to_num(found.velocity)) for found in detections]).T
        panel.plot(*places, "o", markerfacecolor="none", color="C3", markersize=11, label="detection")
        panel.legend(fontsize="small", loc="upper right")
    return figure
