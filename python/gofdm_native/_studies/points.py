"""From named settings and axes to checked requests."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from .. import _checks
from .._optimize.optimize import DESIGN_OPTIONS, request_for
from .._optimize.request import Request
from .._scenario.scenario import FIELDS, Scenario, is_derived
from .._signal.waveform import OPTIONS, Waveform, as_waveform

SETTINGS = (*DESIGN_OPTIONS, *OPTIONS, *FIELDS)
_MAX_POINTS = 10**6
Builder = Scenario | Callable[..., Scenario]


def settings_of(scenario: Builder) -> list[str]:
    """The names that a point may set, with the arguments of the function that builds the scenario if there is one."""
    own = inspect.signature(scenario).parameters.values() if callable(scenario) else ()
    return [*SETTINGS, "scenario", *(each.name for each in own if each.kind is not each.VAR_KEYWORD)]


def _built(builder: Callable[..., Scenario], settings: Mapping[str, Any]) -> tuple[Scenario, dict[str, Any]]:
    """The scenario, and the settings that it did not take."""
    own = inspect.signature(builder).parameters
    takes_fields = any(each.kind is each.VAR_KEYWORD for each in own.values())
    taken = {name: value for name, value in settings.items() if name in own or (takes_fields and name in FIELDS)}
    return builder(**taken), {name: value for name, value in settings.items() if name not in taken}


def request_of(scenario: Builder, settings: Mapping[str, Any]) -> Request:
    """Settings are the arguments of `optimize` that shape a design, a waveform's options, and a scenario's fields."""
    _checks.known_keys("setting", settings, settings_of(scenario))
    if callable(scenario := settings.get("scenario", scenario)):
        scenario, settings = _built(scenario, settings)
    scenario = _checks.instance("scenario", scenario, Scenario)
    arguments = dict(settings)
    if options := {name: settings[name] for name in OPTIONS if name in settings}:
        waveform = as_waveform(settings.get("waveform", DESIGN_OPTIONS["waveform"].default))
        if waveform.name == "custom":
            raise ValueError(f"{next(iter(options))} does not apply to a custom waveform")
        arguments["waveform"] = Waveform(waveform.name, **{name: getattr(waveform, name) for name in OPTIONS} | options)
    changes = {name: settings[name] for name in FIELDS if name in settings}
    if not is_derived(scenario, "links") and "links" not in changes and changes.get("groups", 0) > scenario.groups:
        raise ValueError(
            f"the scenario's links are for {scenario.groups} groups, so the others would hear nothing; give links too"
        )
    return request_for(replace(scenario, **changes) if changes else scenario, arguments)


def product(scenario: Builder, axes: object, fixed: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each combination of the axes' values, with the last axis changing fastest."""
    if not isinstance(axes, Mapping):
        raise TypeError(
            f"axes must map names to lists of values, such as {{'seed': range(4)}}, not {_checks.brief(axes)}"
        )
    _checks.known_keys("setting", [*axes, *fixed], settings_of(scenario))
    lists = {}
    for name, values in axes.items():
        if name in fixed:
            raise ValueError(f"{name} is both an axis and a fixed setting; give it once")
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"the axis {name} must be a list of values, not {_checks.brief(values)}")
        lists[name] = list(itertools.islice(values, _MAX_POINTS + 1))
        if not lists[name]:
            raise ValueError(f"the axis {name} has no values")
    if math.prod(map(len, lists.values())) > _MAX_POINTS:
        raise ValueError(f"the axes {', '.join(lists)} make more than {_MAX_POINTS} points; split the study")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def describe(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_checks.brief(value)}" for name, value in point.items())


def checked_request(scenario: Builder, point: Mapping[str, Any], fixed: Mapping[str, Any]) -> Request:
    try:
        return request_of(scenario, {**fixed, **point})
    except (ValueError, TypeError, MemoryError) as error:
        raise type(error)(f"the point {describe(point)} is impossible: {error}" if point else str(error)) from None
