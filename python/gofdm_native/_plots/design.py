"""One view of a design, or a page that has them all."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from .. import _checks
from .._design.design import Design
from . import ambiguity, links, signal
from .canvas import blank, figure_and_axes, new_figure
from .subject import Subject, subject_of

VIEWS = {
    "ambiguity": ambiguity.draw_surface,
    "delay": ambiguity.draw_delay_cut,
    "doppler": ambiguity.draw_doppler_cut,
    "cross": ambiguity.draw_cross_matrix,
    "spectrum": signal.draw_spectrum,
    "envelope": signal.draw_envelope,
    "ccdf": signal.draw_ccdf,
    "history": signal.draw_history,
    "links": links.draw_tolerance,
    "network": links.draw_network,
}
_GROUPS_ON_A_PAGE = 32  # the matrix takes one evaluation for each pair


def _page(subject: Subject) -> Figure:
    figure, (p, q), groups = new_figure(3, 3.4), subject.pair, subject.design.scenario.groups
    layout = [["delay", "doppler", "ambiguity"], ["pair", "cross", "spectrum"], ["envelope", "ccdf", "history"]]
    if linked := subject.design.scenario.links is not None:  # the AF shows only what arrives in step
        layout[0][1], layout[1][0] = "network" if subject.design.scenario.network else "doppler", "links"
    panels: dict[Any, Any] = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    for name in panels.keys() - {"pair", "cross", "links"}:
        VIEWS[name](panels[name], subject._replace(pair=(p, p)))
    if linked:
        links.draw_tolerance(panels["links"], subject)
        ambiguity.draw_cross_matrix(panels["cross"], subject)
    elif groups > 1:
        ambiguity.draw_delay_cut(panels["pair"], subject._replace(pair=(p, q if q != p else (p + 1) % groups)))
        ambiguity.draw_cross_matrix(panels["cross"], subject, _GROUPS_ON_A_PAGE)
    else:
        blank(panels["pair"], "One group has no cross-AF")
        blank(panels["cross"], "")
    return figure


def design_figure(
    design: Design,
    view: str | None,
    axes: object,
    pair: object,
    rivals: Mapping[str, Design],
    carrier_frequency: float | None,
) -> Figure:
    if view is None and axes is not None:
        raise ValueError(f"ax takes one view, so name one: {', '.join(VIEWS)}")
    draw = None if view is None else VIEWS[_checks.choice("view", view, VIEWS)]
    subject = subject_of(design, pair, rivals, carrier_frequency)
    if draw is None:
        return _page(subject)
    figure, axes = figure_and_axes(axes)
    draw(axes, subject)
    return figure
