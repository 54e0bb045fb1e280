"""The points of a sweep whose method is a baseline or a user's function, and not one of the optimiser's."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from .. import _checks
from .._design.design import Design, design_of_grid, make_baseline
from .._limits import LIMITS
from .._optimize.existing import checked_existing
from .._optimize.optimize import DESIGN_OPTIONS
from .._options import checked_values, stored_settings
from .._scenario.existing import check_groups
from .._scenario.geometry import GRID_AXES, grid_shape
from .._scenario.scenario import Scenario, field_values
from .functions import UserFunction, digest_of, name_of

_OPTIONS = {name: each for name, each in DESIGN_OPTIONS.items() if name != "method"}


@dataclass(frozen=True, eq=False)
class Call:
    """Everything that determines one design of a baseline or a function, as a `Request` does for the optimiser.

    Attributes:
        name: The baseline's name, or the function's.
        settings: What the design is judged by: the limits that the user gave, and any existing groups.
        leading: The function's positional arguments.
        arguments: Its named ones.
    """

    scenario: Scenario
    name: str
    settings: Mapping[str, Any]
    function: UserFunction | None = None
    leading: tuple[Any, ...] = ()
    arguments: tuple[tuple[str, Any], ...] = ()

    def source(self) -> dict[str, Any]:
        """Equal for calls that give the same grid, and may differ in their limits."""
        made_by = {"name": self.name, "code": self.function and self.function.digest}
        arguments = (*enumerate(self.leading), *self.arguments)
        given = [digest_of((name, value)) for name, value in arguments if value is not self.scenario]
        return field_values(self.scenario) | made_by | {"arguments": given}

    def identity(self) -> dict[str, Any]:
        return self.source() | dict(self.settings)

    def made(self) -> Design:
        if self.function is None:
            return make_baseline(self.name, self.scenario)
        found = self.function(*self.leading, **dict(self.arguments))
        try:
            design = found if isinstance(found, Design) else design_of_grid(found, self.scenario)
            _checks.shape("grid", design.grid.shape, grid_shape(self.scenario), GRID_AXES)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self.name} must return a Design or a grid for its scenario: {error}") from None
        return replace(design, settings={**design.settings, "function": self.name})

    def judged(self, design: Design) -> Design:
        return replace(design, settings={**design.settings, **self.settings})


def named_parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters.items()
    return {name: each for name, each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}


def takes_any_setting(function: Callable[..., Any]) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in inspect.signature(function).parameters.values())


def _arguments(
    function: Callable[..., Any], scenario: Scenario, given: Mapping[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """The function's positional and named arguments.

    A parameter that the sweep does not set has the function's own default, or else that of `optimize` or the
    scenario's field. A first parameter that is no setting takes the scenario, whatever its name.
    """
    parameters, leading = named_parameters(function), []
    known = {**given, "scenario": scenario}
    usual = field_values(scenario) | {name: each.default for name, each in _OPTIONS.items()}
    named = dict(given) if takes_any_setting(function) else {}
    for number, (name, each) in enumerate(parameters.items()):
        if name in known:
            named[name] = known[name]
        elif each.default is not each.empty:
            continue
        elif name in usual:
            named[name] = usual[name]
        elif number == 0 and "scenario" not in parameters:
            named[name] = scenario
        else:
            raise TypeError(f"the method {name_of(function)} needs {name}; give it as an axis or as a fixed setting")
        if each.kind is each.POSITIONAL_ONLY:
            leading.append(named.pop(name))
    return tuple(leading), dict(sorted(named.items()))


def call_for(
    scenario: Scenario, settings: Mapping[str, Any], wrap: Callable[[Callable[..., Any]], UserFunction]
) -> Call:
    """The method ignores the settings that it does not name, since they are there for the sweep's other methods."""
    method, values = settings["method"], checked_values(_OPTIONS, settings)
    if values["existing"] is not None:
        scenario, values["existing"] = checked_existing(values["existing"], scenario)
    check_groups(scenario, len(values["existing"].grid) if values["existing"] else 0)
    given = {name: value for name, value in settings.items() if name not in ("method", "scenario")}
    given |= {"seed": values["seed"]} if "seed" in given else {}
    leading, arguments = ((), {}) if isinstance(method, str) else _arguments(method, scenario, given)
    judging = [limit.name for limit in LIMITS if limit.name in given or limit.name in arguments]
    judged = stored_settings({name: _OPTIONS[name] for name in (*judging, "existing")}, values)
    if isinstance(method, str):
        return Call(scenario, method, judged)
    return Call(scenario, name_of(method), judged, wrap(method), leading, tuple(arguments.items()))
