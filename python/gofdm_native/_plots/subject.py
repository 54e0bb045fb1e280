"""What the views of a design share: the design, its rivals, and the units of the axes."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .. import _checks
from .._design.design import Design
from .._scenario.geometry import check_group, hertz_per_velocity, metres_per_sample
from .._scenario.scenario import carrier_of
from .canvas import plain

_RIVAL_COLORS = ("0.6", "C1", "C2", "C4", "C5", "C8", "C9")


class Subject(NamedTuple):
    design: Design
    rivals: Mapping[str, Design]
    pair: tuple[int, int]
    carrier_frequency: float | None
    pair_is_given: bool = False

    def styled(self) -> Iterator[tuple[Design, dict[str, Any]]]:
        """Each design with its line's style. The rivals come first, so that they lie beneath."""
        for number, (name, rival) in enumerate(self.rivals.items()):
            yield rival, {"color": _RIVAL_COLORS[number % len(_RIVAL_COLORS)], "linewidth": 0.8, "label": plain(name)}
        yield self.design, {"color": "C0", "linewidth": 1.0, "label": "this design"}

    def delay_axis(self) -> tuple[float, str]:
        """The axis's units for one of the design's samples, and its label."""
        if self.carrier_frequency is None:
            return 1.0, "delay (samples)"
        return metres_per_sample(self.design.scenario), "range (m)"

    def doppler_axis(self) -> tuple[float, str]:
        """The axis's units for one hertz, and its label."""
        if self.carrier_frequency is None:
            return 1e-3, "Doppler shift (kHz)"
        return 1 / hertz_per_velocity(self.carrier_frequency), "velocity (m/s)"


def subject_of(design: Design, pair: object, rivals: Mapping[str, Design], carrier_frequency: object) -> Subject:
    groups = _checks.integers("pair", (0, 0) if pair is None else pair)
    if len(groups) != 2:
        raise ValueError(f"pair must be two groups, such as (0, 1), not {pair}")
    p, q = (check_group("each group of pair", group, design.scenario) for group in groups)
    carrier = carrier_of(design.scenario, carrier_frequency)
    return Subject(design, rivals, (p, q), carrier, pair is not None)
