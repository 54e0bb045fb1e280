"""From named settings and axes to checked jobs, and to the cells that stand for those settings in a table."""

import itertools
import math
import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from .._design.design import Design
from .._io.archive import key_of
from .._optimize.awsgnet import AWSGNet
from .._optimize.optimize import DESIGN_OPTIONS, request_for
from .._optimize.request import Request
from .._optimize.terms import Term
from .._scenario.scenario import FIELDS, Scenario, field_values, is_derived
from .._signal.baselines import NAMES
from .._signal.waveform import OPTIONS, Waveform, as_waveform
from .functions import UserFunction, digest_of, name_of
from .methods import Call, call_for, named_parameters, takes_any_setting

SETTINGS = (*DESIGN_OPTIONS, *OPTIONS, *FIELDS)
_MAX_POINTS = 10**6
_METHODS = ("auto", "awsgnet", *NAMES)
_LONGEST_CELL = 60  # characters; a longer value is shown by its size and a digest
_SIZES = {"groups": "D", "symbols": "K", "subcarriers": "M", "fft_size": "N"}
# The settings that follow from the others when they are None.
_DERIVED = (
    "doppler_bins",
    "oversampling",
    "sidelobe_start",
    "doppler_sidelobe_start",
    "symbol_interval",
    "repeat_pulses",
)
Builder = Scenario | Callable[..., Scenario]
Job = Request | Call
Cell = str | int | float
Point = Mapping[str, Any]


def _settings_of(functions: Iterable[object]) -> list[str]:
    """The names that a point may set, with the parameters of those of these values that are functions."""
    own = (name for each in functions if callable(each) for name in named_parameters(each))
    return list(dict.fromkeys([*SETTINGS, "scenario", *own]))


def _scenario_of(scenario: Builder, settings: Point) -> tuple[Scenario, Point]:
    """The point's scenario, and the settings that its builder did not take."""
    if callable(scenario := settings.get("scenario", scenario)):
        own = [*named_parameters(scenario), *(FIELDS if takes_any_setting(scenario) else ())]
        scenario = scenario(**{name: value for name, value in settings.items() if name in own})
        settings = {name: value for name, value in settings.items() if name not in own}
    scenario = _checks.instance("scenario", scenario, Scenario)
    changes = {name: settings[name] for name in FIELDS if name in settings}
    if length := changes.pop("pulse_length", None):  # the other sizes follow from it
        lag = scenario.max_delay if scenario.max_delay != (scenario.pulse_length or 0) - 1 else None
        scenario = Scenario.for_pulse(length, scenario.groups, lag)
    if not is_derived(scenario, "links") and "links" not in changes and changes.get("groups", 0) > scenario.groups:
        raise ValueError(
            f"the scenario's links are for {scenario.groups} groups, so the others would have no links; give links too"
        )
    return replace(scenario, **changes) if changes else scenario, settings


def request_of(scenario: Builder, settings: Point) -> Request:
    """Settings are the arguments of `optimize` that shape a design, a waveform's options, and a scenario's fields."""
    scenario, settings = _scenario_of(scenario, settings)
    arguments = dict(settings)
    if options := {name: settings[name] for name in OPTIONS if name in settings}:
        waveform = as_waveform(settings.get("waveform", DESIGN_OPTIONS["waveform"].default))
        if waveform.name == "custom":
            raise ValueError(f"{next(iter(options))} does not apply to a custom waveform")
        arguments["waveform"] = Waveform(waveform.name, **{name: getattr(waveform, name) for name in OPTIONS} | options)
    return request_for(scenario, arguments)


def product(scenario: Builder, axes: object, fixed: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each combination of the axes' values, with the last axis changing fastest."""
    if not isinstance(axes, Mapping):
        raise TypeError(
            f"axes must map names to lists of values, such as {{'seed': range(4)}}, not {_checks.brief(axes)}"
        )
    lists = {}
    for name, values in axes.items():
        if name in fixed:
            raise ValueError(f"{name} is both an axis and a fixed setting; give it once")
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"the axis {name} must be a list of values, not {_checks.brief(values)}")
        lists[name] = list(itertools.islice(values, _MAX_POINTS + 1))
        if not lists[name]:
            raise ValueError(f"the axis {name} has no values")
    functions = [scenario, *(each for name in ("scenario", "method") for each in lists.get(name, [fixed.get(name)]))]
    _checks.known_keys("setting", [*axes, *fixed], _settings_of(functions))
    if math.prod(map(len, lists.values())) > _MAX_POINTS:
        raise ValueError(f"the axes {', '.join(lists)} make more than {_MAX_POINTS} points; split the study")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def describe(point: Point) -> str:
    return ", ".join(
        f"{name}={name_of(value) if callable(value) else _checks.brief(value)}" for name, value in point.items()
    )


def checked_jobs(scenario: Builder, points: Sequence[Point], fixed: Point) -> list[Job]:
    """What to compute at each point. An impossible point raises an error that names it."""
    wrapped: dict[int, UserFunction] = {}

    def wrap(function: Callable[..., Any]) -> UserFunction:
        if id(function) not in wrapped:
            wrapped[id(function)] = UserFunction(function)
        return wrapped[id(function)]

    def job(point: Point) -> Job:
        settings = {**fixed, **point}
        method = settings.get("method", "auto")
        if not callable(method) and not isinstance(method, AWSGNet):
            _checks.choice("method", method, _METHODS)
        if callable(method) or method in NAMES:
            return call_for(_scenario_of(scenario, settings)[0], settings, wrap)
        if "method" in point and method != "auto":
            settings.pop("effort", None)  # which is there for the points whose method is "auto"
        request = request_of(scenario, settings)
        terms = tuple(replace(term, function=wrap(term.function)) for term in request.options.terms)
        return request.with_options(terms=terms) if terms else request

    jobs = []
    for point in points:
        try:
            jobs.append(job(point))
        except (ValueError, TypeError, MemoryError) as error:
            raise type(error)(f"the point {describe(point)} is impossible: {error}" if point else str(error)) from None
    return jobs


def user_functions(job: Job) -> list[UserFunction]:
    functions = [job.function] if isinstance(job, Call) else [term.function for term in job.options.terms]
    return [each for each in functions if isinstance(each, UserFunction)]


def code_of(job: Job) -> str:
    """The digests of the user's functions in a job; empty if it has none."""
    return " ".join(function.digest for function in user_functions(job))


def identity_of(job: Job) -> dict[str, Any]:
    """The settings that a design's key is made of. Only a sweep adds the code of the terms to them."""
    return job.identity() | ({"code": code} if (code := code_of(job)) else {})


def _with_details(name: str, details: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{key} {_text(value)}" for key, value in details.items())
    return f"{name} ({listed})" if listed else name


def _text(value: Any) -> str:
    match value:
        case None | [] | ():
            return "none"
        case str() | bool() | np.bool_() | numbers.Integral():
            return str(value)
        case numbers.Real():
            return f"{value:.12g}"
        case Design():
            return str(value.settings.get("baseline") or f"design {digest_of(value.grid)[:6]}")
        case Scenario():
            return ", ".join(f"{letter}={getattr(value, name)}" for name, letter in _SIZES.items())
        case Waveform():
            options = {name: getattr(value, name) for name in OPTIONS if getattr(value, name)}
            return value.label or _with_details(value.name, options)
        case Term():
            return _with_details(value.name, {"weight": value.weight})
        case np.ndarray() if value.size > _LONGEST_CELL:
            return f"{value.size} values {digest_of(value)[:6]}"
        case np.ndarray():
            return _text(value.tolist())
        case list() | tuple() | range() if len(value) > _LONGEST_CELL:
            return f"{len(value)} values {digest_of(repr(value))[:6]}"
        case list() | tuple() | range():
            parts = [f"({_text(each)})" if isinstance(each, list | tuple) else _text(each) for each in value]
            listed = ", ".join(parts)
            short = len(listed) <= _LONGEST_CELL or isinstance(value[0], Term)
            return listed if short else f"{len(value)} values {digest_of(listed)[:6]}"
    if is_dataclass(value) and not isinstance(value, type):
        values = ((each.name, getattr(value, each.name), each.default) for each in fields(value))
        changed = {name: own for name, own, default in values if _text(own) != _text(default)}
        return _with_details("awsgnet" if isinstance(value, AWSGNet) else type(value).__name__, changed)
    if callable(value):
        return _with_details(name_of(value), getattr(value, "keywords", {}))
    return text if " at 0x" not in (text := str(value)) else f"{type(value).__name__} {digest_of(value)[:6]}"


def cell(name: str, value: object) -> Cell:
    """A setting as a number or a short text. A limit of None becomes inf, so that its column stays numeric."""
    if value is None and (name.endswith("_limit_db") or name == "max_delay"):
        return math.inf
    if value is None and name in _DERIVED:
        return "default"
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, int | float) else _text(value)


def _distinct_cells(name: str, values: Sequence[Any]) -> list[Cell]:
    """Cells for the values of an axis, which differ wherever the values do."""
    cells = [cell(name, value) for value in values]
    if len(set(cells)) < len(cells) and all(isinstance(value, Scenario) for value in values):
        own = [scenario_cells(value) for value in values]
        varied = [key for key in FIELDS if key not in _SIZES and len({each[key] for each in own}) > 1]
        details = ({key: each[key] for key in varied} for each in own)
        cells = [_with_details(_text(value), more) for value, more in zip(values, details, strict=True)]
    counts, seen = Counter(cells), dict[Cell, dict[str, int]]()
    for index, (text, value) in enumerate(zip(cells, values, strict=True)):
        if isinstance(text, str) and counts[text] > 1:
            numbers_by_digest = seen.setdefault(text, {})
            number = numbers_by_digest.setdefault(digest_of(value), len(numbers_by_digest) + 1)
            cells[index] = text + f" #{number}" * (number > 1)
    return cells


def point_cells(points: Sequence[Point]) -> list[dict[str, Cell]]:
    shown: dict[str, dict[int, Cell]] = {}
    for name in dict.fromkeys(name for point in points for name in point):
        values = {id(point[name]): point[name] for point in points if name in point}
        plain = all(isinstance(value, str | numbers.Real | None) for value in values.values())
        cells = [cell(name, each) for each in values.values()] if plain else _distinct_cells(name, [*values.values()])
        shown[name] = dict(zip(values, cells, strict=True))
    return [{name: shown[name][id(value)] for name, value in point.items()} for point in points]


def scenario_cells(scenario: Scenario) -> dict[str, Cell]:
    return {name: cell(name, None if is_derived(scenario, name) else getattr(scenario, name)) for name in FIELDS}


DEFAULT_CELLS = {name: cell(name, each.default) for name, each in DESIGN_OPTIONS.items()}


def _waveform_cells(waveform: Waveform) -> dict[str, Cell]:
    options = {name: cell(name, getattr(waveform, name)) for name in OPTIONS if getattr(waveform, name)}
    return {"waveform": waveform.label or waveform.name} | options


def shared_cells(scenario: Builder, axes: Iterable[str], fixed: Point) -> dict[str, Cell]:
    """What all the points of a run have in common, with the defaults of the settings that the user left out."""
    scenario, axes = fixed.get("scenario", scenario), set(axes)
    known = _settings_of([scenario])  # a function's own arguments are listed with its points
    cells = DEFAULT_CELLS | {name: cell(name, value) for name, value in fixed.items() if name in known}
    if "waveform" not in axes:
        cells |= _waveform_cells(as_waveform(fixed.get("waveform", DESIGN_OPTIONS["waveform"].default)))
        cells |= {name: cell(name, fixed[name]) for name in OPTIONS if name in fixed}
    if "scenario" not in axes:
        cells = ({"scenario": _text(scenario)} if callable(scenario) else scenario_cells(scenario)) | cells
    return {name: value for name, value in cells.items() if name not in axes}


def design_cells(design: Design) -> dict[str, Cell]:
    """`shared_cells` for a design that is not in the folder's list of points, from the settings that it records."""
    given = {name: value for name, value in design.settings.items() if name in DESIGN_OPTIONS}
    given = {name: value for name, value in given.items() if value is not None or name.endswith("_limit_db")}
    given |= {"fdss": design.fdss} if given.get("fdss") == "given" else {}
    given |= {"terms": [Term(function=abs, **each) for each in given["terms"]]} if "terms" in given else {}
    if awsgnet := design.settings.get("awsgnet"):
        given["method"] = AWSGNet(**awsgnet)
    given["method"] = design.settings.get("function") or design.settings.get("baseline") or given.get("method", "auto")
    return shared_cells(design.scenario, (), given | {"waveform": design.waveform})


def own_arguments(job: Job) -> dict[str, Cell]:
    """What a user's function is given beyond the settings that every sweep has."""
    given = job.arguments if isinstance(job, Call) else ()
    return {name: cell(name, value) for name, value in given if name not in (*SETTINGS, "scenario")}


def point_name(job: Job, cells: Mapping[str, Cell], axes: Iterable[str]) -> str:
    """The name of a point in its folder's list. It stays the same when a function is edited.

    Points that share a design, such as the seeds of a baseline, differ in the settings that their method ignores.
    """
    ignored = {name: cells[name] for name in axes if name not in (*SETTINGS, "scenario")}
    if isinstance(job, Request):
        return key_of(job.identity() | ignored)
    ignored |= {name: value for name, value in cells.items() if name in DESIGN_OPTIONS and value != DEFAULT_CELLS[name]}
    ignored |= {name: cells[name] for name in OPTIONS if name in cells}
    plain = {name: _text(value) for name, value in (own_arguments(job) | ignored).items()}
    return key_of(field_values(job.scenario) | {"settings": plain})
