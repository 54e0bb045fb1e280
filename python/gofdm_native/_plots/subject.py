"""What the views of a design share: the design, its rivals, and the units of the axes."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .. import _checks
from .._engine.on_air import among_new
from .._model.design import Design
from .._nr.baselines import known_baseline, make_baseline, rival_names
from .._radar.sending import check_group
from .._radar.units import hertz_per_velocity, metres_per_sample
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


def _rivals(design: Design, baselines: Any) -> dict[str, Design]:
    if isinstance(baselines, Mapping):
        return {name: _checks.instance(f"baselines[{name!r}]", rival, Design) for name, rival in baselines.items()}
    if baselines is None:
        baselines = [name for name in rival_names(design.scenario)[:1] if name != design.settings.get("baseline")]
    elif not isinstance(baselines, str | list | tuple):
        raise TypeError(f"baselines must be a list of names, or designs by label, not {_checks.brief(baselines)}")
    names = [baselines] if isinstance(baselines, str) else baselines
    scenario = among_new(design.scenario)
    return {name: make_baseline(known_baseline(name), scenario) for name in names}


def subject_of(design: Design, pair: object, baselines: object, carrier_frequency: object) -> Subject:
    groups = _checks.integers("pair", (0, 0) if pair is None else pair)
    if len(groups) != 2:
        raise ValueError(f"pair must be two groups, such as (0, 1), not {pair}")
    p, q = (check_group("each group of pair", group, design.scenario) for group in groups)
    carrier = None if carrier_frequency is None else _checks.carrier(carrier_frequency)
    return Subject(design, _rivals(design, baselines), (p, q), carrier, pair is not None)
