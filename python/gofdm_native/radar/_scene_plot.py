"""Detection rates with their intervals, and one frame of each experiment."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from .._design.design import Design
from .._plots.canvas import decibels, new_figure
from .._scenario.geometry import range_cell
from ._comparison import Rate, profile
from ._experiments import Experiment


def scenes_figure(
    experiments: Sequence[Experiment],
    rivals: Mapping[str, Design],
    rates: Sequence[Mapping[str, Mapping[str, Rate]]],
    seed: int,
) -> Figure:
    figure = new_figure(2.1, max(1.3 * len(experiments), 2))
    panels = figure.subplots(2, len(experiments), squeeze=False)
    for (bars, frame), experiment, found in zip(panels.T, experiments, rates, strict=True):
        places, width = np.arange(len(experiment.cases)), 0.84 / len(rivals)
        scene = list(experiment.cases.values())[len(places) // 2]
        for number, (name, rival) in enumerate(rivals.items()):
            rate, low, high, _ = np.array(list(found[name].values())).T
            # A list, because older Matplotlib takes an array with one case for a scalar, and warns.
            errors = {"yerr": np.maximum([rate - low, high - rate], 0).tolist(), "error_kw": {"linewidth": 0.6}}
            bars.bar(
                places + (number - (len(rivals) - 1) / 2) * width, rate, width, label=name, color=f"C{number}", **errors
            )
            if name.startswith(("cp-ofdm-zc", "nr-prs")) or "baseline" not in rival.settings:
                ranges, power = profile(rival, scene, seed)
                frame.plot(ranges, decibels(np.sqrt(power)), color=f"C{number}", linewidth=0.8)
        bars.set_xticks(places, list(experiment.cases))
        bars.set(xlabel=experiment.varied, ylabel="detection rate", ylim=(0, 1.02))
        bars.set_title(experiment.title, fontsize="medium", parse_math=False)
        wanted, cell = scene.targets[0], range_cell(next(iter(rivals.values())).scenario)
        frame.axvspan(wanted.range - cell / 2, wanted.range + wanted.range_spread + cell / 2, color="0.88")
        far = max(target.range for target in scene.targets) + 20 * cell
        frame.set(xlabel="range (m); the target is in the grey band", ylabel="one frame, dB over the noise")
        frame.set(xlim=(0, min(far, ranges[-1])), ylim=(-10, None))
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(len(rivals), 2 + 2 * len(experiments)),
    )
    return figure
