"""The range-velocity map of one frame, and the targets in it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _core
from .._engine.patterns import of_groups
from .._engine.scenario import dopplers, native
from .._model.design import Design
from .._model.map_choice import undoes_shift
from .._public.design import as_public
from .._radar.detection import Detection, cfar_settings, find_targets
from .._radar.maps import Map, checked_velocities, formed
from .._radar.sending import check_group, timed_transmission
from .._radar.units import hertz_per_velocity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class RangeVelocityMap(Map):
    """The matched filter's output. Noise of unit power per sample gives cells of unit power.

    Attributes:
        values: Complex, as (velocities, ranges).
        ranges: In metres, one for each sample of delay. They repeat beyond the last.
        velocities: In metres per second, rising; positive for a target that recedes.
        range_cell: The resolution in metres.
    """

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        detections: Sequence[Detection] = (),
        max_range: float | None = None,
        static: bool = True,
    ) -> "Figure":
        """Draws the power in dB below the strongest cell.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.
            detections: What `detect` returned, to be ringed.
            max_range: In metres. By default the scenario's `max_delay` or its prefix, and any detection beyond.
            static: False leaves out what does not move, such as the leakage and clutter.

        Returns:
            The Matplotlib figure.
        """
        from .._plots.maps import map_figure

        far = None if max_range is None else _checks.positive("max_range", max_range)
        return map_figure(self, ax, detections, far, static)


def range_velocity_map(
    samples: ArrayLike,
    design: Design,
    carrier_frequency: float,
    *,
    group: int = 0,
    velocities: ArrayLike | None = None,
    window: ArrayLike | None = None,
    undo_shift: bool | None = None,
) -> RangeVelocityMap:
    """The matched filter for one frame, through the scenario's windows if it has any.

    With R the received pilots, the plain map's cell at the delay τ and the Doppler shift f is
    Σk Σi w[k,i]·R[k,i]·conj(X[k,i])·exp(j2π·(bin[k,i]·τ/N − f·t[k])) / ‖w·X‖. For a real capture, use `receive`.

    Args:
        samples: Complex samples at N·Δf a second, from the moment that the first prefix leaves, with the band where the
            scenario has it. Samples beyond the frame are not used.
        design: What was sent.
        carrier_frequency: In hertz.
        group: The group that was sent, counted from 0.
        velocities: In metres per second, rising. By default, those of the scenario's Doppler bins.
        window: M weights on the subcarriers, in place of the scenario's `range_window`.
        undo_shift: True undoes each row's shift within the symbols too, as the levels without links assume. By default
            that is done only for a design without links whose levels the plain map would spoil.

    Returns:
        A `RangeVelocityMap`.

    Raises:
        ValueError: If there are too few samples, a value is not finite or the group does not exist.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> samples = radar.simulate(design, radar.Scene(targets=[radar.Target(range=60)]))
        >>> radar.range_velocity_map(samples, design, 28e9).values.shape
        (9, 2048)
    """
    scenario = _checks.instance("design", design, Design).scenario
    values = _checks.finite_array("samples", samples)
    length = _core.frame_extent(native(scenario))
    if values.ndim != 1 or values.size < length:
        raise ValueError(f"samples has shape {values.shape}, but one frame is a row of {length} samples")
    group, factor = check_group("group", group, scenario), hertz_per_velocity(_checks.carrier(carrier_frequency))
    rows = np.unique(dopplers(scenario) / factor) if velocities is None else checked_velocities(velocities)
    sent = timed_transmission(design, group, undoes_shift(design, undo_shift), window)
    image = _core.Image(sent, np.abs(rows * factor).max(), values[:length])
    return as_public(RangeVelocityMap, formed(image, of_groups(scenario, [group]), factor, rows))


def detect(
    image: RangeVelocityMap, false_alarm_rate: float = 1e-6, *, training_cells: int = 12, guard_cells: int = 2
) -> list[Detection]:
    """The targets in a map, one detection for each.

    A peak must pass an ordered-statistic CFAR test along range, within the scenario's zone. Each target that is found
    is fitted and subtracted with all its sidelobes, so a sidelobe is not reported and a weak target beside a strong one
    is. What does not move does not hide what does.

    Args:
        image: What `range_velocity_map` returned.
        false_alarm_rate: The chance that noise alone gives a detection in one resolution cell.
        training_cells: Range cells on each side that estimate the noise.
        guard_cells: Range cells that are skipped between the tested cell and the training cells.

    Returns:
        The strongest first. Each has `range` in metres, `velocity` in metres per second and `snr_db`, and one
        standard deviation in `range_uncertainty` and `velocity_uncertainty`. The velocity is NaN if the frame is too
        short to measure it.

    Raises:
        ValueError: If an argument is out of range, or the map has too few range cells.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> samples = radar.simulate(design, radar.Scene(targets=[radar.Target(range=60, snr_db=50)]))
        >>> [round(found.range) for found in radar.detect(radar.range_velocity_map(samples, design, 28e9))]
        [60]
    """
    if not isinstance(image, Map):
        raise TypeError(f"image must be the result of range_velocity_map, not {_checks.brief(image)}")
    return find_targets(image, cfar_settings(false_alarm_rate, training_cells, guard_cells))
