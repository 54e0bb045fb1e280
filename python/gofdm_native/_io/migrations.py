"""Brings stored data of every earlier format up to date. No other module knows those formats.

| Before version | What differs |
|---|---|
| 2 | A checkpoint holds one run as a flat table. |
| 4 | A checkpoint may hold one pulse without its codes, or several runs for each seed under tighter limits than the
      request's. Links from latitudes and longitudes are slightly less exact. Stored metrics lack the ACLR. |
| 5 | A scenario has no oversampling, fewer Doppler bins and no implied links. It stays on those coarser grids. |
| 6 | A checkpoint lists its multipliers by position, and each method has its own fields for its best result. |
| 7 | A checkpoint has no checksums. |

A sweep folder of version 1 has no list of its points, and the key of a design says nothing of the code of its terms.
"""

import csv
import itertools
import math
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import NoneType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._backend.plan import Objective, mask_values
from .._design.design import Design
from .._optimize.awsgnet import FirstOrder
from .._optimize.discrete.pipeline import Discrete, Sequences
from .._optimize.method import BestSoFar, Method
from .._optimize.problem import Problem
from .._optimize.request import Request
from .._optimize.schedule import WARM_START
from .._optimize.staged import Staged, StagedState
from .._scenario.links import LINK_FIELDS
from .._scenario.scenario import FIELDS, Scenario, ZoneLinks, is_derived, native, rederive_defaults
from .._scenario.stations import STATION_FIELDS, Station
from .._score.metrics import Metrics
from .._signal.codes import pulse_symbols
from .archive import check_record, fingerprint, key_of

_RENAMED = {
    "EnvelopeMultipliers": "PaprMultipliers",
    "WindowMultipliers": "PenaltyMultipliers",
    "auto_softening": "auto_norm_divisor",
    "cross_softening": "cross_norm_divisor",
}
_STAGED_WITHIN = {"EasedState": "staged", "PulseState": "pulse"}  # records of version 3, and their fields that remain

# What `Scenario` does not check itself, and the fields for which it would take a null or a gap as the default.
_MODEL = dict.fromkeys(
    ("clock_error", "delay_spread", "isolation_db", "antenna_gain_db", "beamwidth", "front_to_back_db"), float
) | {"carrier_error": float | None}
_NETWORK = {
    "stations": [dict.fromkeys(STATION_FIELDS[: STATION_FIELDS.index(Station.first_later_field)], Any)],
    "coupling_db": float | None,
    "carrier_frequency?": float | None,
    "model?": (_MODEL, NoneType),
}
_SCENARIO = {
    "doppler_bins": int,
    "oversampling?": int,
    "links?": ([dict.fromkeys(LINK_FIELDS, Any)], NoneType),
    "network?": (_NETWORK, NoneType),
}


class Checkpoint(NamedTuple):
    """The contents of a checkpoint file."""

    version: int
    settings: dict[str, Any]
    layout: dict[str, int]  # how the request was split into runs, and the Doppler bins if it began before version 5
    state: Any  # JSON values
    arrays: dict[str, NDArray[Any]]
    history: NDArray[Any]  # a record for each step and run, whose step is 0 where the run took no part


def required_fields(version: int) -> tuple[str, ...]:
    """The fields that a design's scenario always has. Those that its own version added may be missing."""
    first_absent = {1: "symbol_times", 2: "symbol_times", 3: "links", 4: "oversampling", 5: "oversampling"}
    return FIELDS[: FIELDS.index(first_absent.get(version, "pulse_length"))]


def stored_scenario(fields: Any, required: Sequence[str], name: str = "scenario") -> Scenario:
    """The scenario for the fields in a design or a recording of any version. `name` is what the file calls them."""
    check_record(name, fields, dict.fromkeys(required, Any) | _SCENARIO)
    _checks.known_keys(f"field of its {name}:", fields, FIELDS)
    _checks.known_keys(f"field of its {name}.network.model:", (fields.get("network") or {}).get("model") or (), _MODEL)
    scenario = Scenario(**(dict[str, Any](oversampling=1, in_step=True) | dict(fields)))
    if "oversampling" not in fields:
        vars(scenario)["in_step"] = scenario.links is None and native(scenario).passes_prefix()
    return rederive_defaults(scenario)


def rescored_metrics(version: int, design: Design, stored: Mapping[str, Any]) -> Metrics | None:
    """The metrics of a sweep's design if the stored ones are incomplete, and otherwise None.

    A stored figure that differs only by rounding is kept, so that the sweep's table does not change.
    """
    if version >= 4:
        return None
    fresh = design.metrics
    return replace(fresh, **{k: v for k, v in stored.items() if v and math.isclose(v, getattr(fresh, k))})


def completed_metrics(stored: Metrics, design: Design) -> Metrics:
    """Adds the RMS bandwidth, which a design of version 5 or earlier may lack."""
    if math.isnan(stored.rms_bandwidth):
        return replace(stored, rms_bandwidth=_core.rms_bandwidth(native(design.scenario), design.grid))
    return stored


def sweep_rows(table: Path) -> list[tuple[dict[str, str | int | float], str, str]]:
    """The axes' values, the key and the error of each point in the results.csv of a folder of version 1."""

    def value(name: str, text: str) -> str | int | float:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(text)
        return text if text != "None" else math.inf if name.endswith("_limit_db") else "none"

    with table.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    axes = list(itertools.takewhile("apsl_db".__ne__, rows[0] if rows else ()))
    return [({name: value(name, row[name]) for name in axes}, Path(row["file"]).stem, row["error"]) for row in rows]


def _on_coarse_grids(request: Request, doppler_bins: int) -> Request:
    s = request.scenario
    coarse = {"doppler_bins": doppler_bins, "oversampling": 1}
    changes: dict[str, Any] = {name: value for name, value in coarse.items() if is_derived(s, name)}
    s = replace(s, in_step=s.in_step or isinstance(s.links, ZoneLinks), **changes)
    mask_db = mask_values(Objective(sidelobe_mask_db=request.options.sidelobe_mask_db), s)
    return replace(request, scenario=s, mask_db=tuple(mask_db))


def _coarse_identity(request: Request, doppler_bins: int) -> dict[str, Any]:
    """The identity that the same call had before version 5."""
    identity = _on_coarse_grids(request, doppler_bins).identity()
    return {name: value for name, value in identity.items() if name not in ("in_step", "carrier_frequency")}


def sweep_keys(
    requests: Sequence[Request], keys: Sequence[str], present: Container[str], others: Mapping[str, tuple[int, int]]
) -> list[str]:
    """Replaces each missing key by that of a design from before version 5 that answers the same call, if there is one.

    `present` has the keys in the folder, and `others` the format version and the Doppler bins of those not in `keys`.
    """
    coarse = {key: bins for key, (version, bins) in others.items() if version < 5}
    counts, chosen, coarser = set(coarse.values()), [], 0
    for request, key in zip(requests, keys, strict=True):
        if key not in present:
            key = next((old for bins in counts if (old := key_of(_coarse_identity(request, bins))) in coarse), key)
        if key in coarse:
            then, now = _on_coarse_grids(request, coarse[key]).scenario, request.scenario
            coarser += (then if now.links is None else replace(then, doppler_bins=now.doppler_bins)) != now
        chosen.append(key)
    if coarser:
        _checks.warn(
            f"{coarser} of {len(keys)} designs were made by an earlier release on coarser grids, and keep those; "
            "to make them again, use another folder"
        )
    return chosen


def _nearly(then: Any, now: Any) -> bool:
    """Equal, up to the error that links from latitudes and longitudes had before version 4."""
    if isinstance(then, dict) and isinstance(now, dict):
        return then.keys() == now.keys() and all(_nearly(then[key], now[key]) for key in then)
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(_nearly, then, now))
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=2e-3, abs_tol=0.02 * (abs(then) > 1e-3))
    return bool(then == now)


def _upgraded_settings(saved: Checkpoint, request: Request) -> dict[str, Any]:
    """Each setting from before version 5 that agrees with the request takes the form that it has now."""
    settings, now = dict(saved.settings), fingerprint(request.identity())
    expected = fingerprint(_coarse_identity(request, settings["doppler_bins"]))
    inexact = ("links", "network") if saved.version < 4 and "network" in settings else ()
    for name in settings | expected | now:
        then = settings.get(name)
        if then == expected.get(name) or (name in inexact and _nearly(then, expected.get(name))):
            settings[name] = now.get(name)
    return settings


def _upgraded_state(plain: Any, saved: Checkpoint) -> Any:
    """Upgrades a state of versions 2 to 5. The arrays that the new records need are added to `saved.arrays`."""

    def added(values: Any) -> dict[str, str]:
        saved.arrays[name := f"added {len(saved.arrays)}"] = np.asarray(values)
        return {"array": name}

    def best(merit: Any, *point: Any) -> dict[str, Any]:
        return {"record": "BestSoFar", "fields": {"merit": merit, "point": list(point)}}

    if isinstance(plain, list):
        return [_upgraded_state(each, saved) for each in plain]
    if not isinstance(plain, dict) or "record" not in plain:
        return plain
    record = _RENAMED.get(plain["record"], plain["record"])
    fields = {_RENAMED.get(name, name): _upgraded_state(value, saved) for name, value in plain["fields"].items()}
    if record == "Multipliers":
        kept = [each for each in fields["terms"] if each and each["fields"]]
        has_aclr = saved.settings.get("aclr_limit_db") is not None
        names = ["levels", "papr", *["window"] * (len(kept) - 2 - has_aclr), *["aclr"] * has_aclr]
        fields["terms"] = {"fields": dict(zip(names, kept, strict=True))}
    elif "best_merit" in fields:
        point = fields["best"]["fields"].values() if record == "DiscreteState" else [fields["best"]]
        fields["best"] = best(fields.pop("best_merit"), *point)
    elif record == "SelectionState":
        indices = saved.arrays[fields.pop("indices")["array"]]
        members = saved.arrays[fields["best"]["array"]] if fields["best"] else np.zeros(len(indices), np.int64)
        fields["best"] = best(added([fields.pop("merit")]), added([indices]), added([members]))
    return {"record": record, "fields": fields}


def upgraded_checkpoint(saved: Checkpoint, request: Request) -> Checkpoint:
    """Upgrades the settings, the layout and the records. `resumed` converts the states that have no current form."""
    if saved.version < 4:
        each = pulse_symbols(request.scenario) if saved.state.get("record") == "PulseState" else 0
        saved = saved._replace(layout={"restarts": 1, "pulse_symbols": each})
    if saved.version < 5:
        layout = saved.layout | {"earlier_bins": saved.settings["doppler_bins"]}
        saved = saved._replace(settings=_upgraded_settings(saved, request), layout=layout)
    return saved._replace(state=_upgraded_state(saved.state, saved)) if saved.version < 6 else saved


def request_as_begun(request: Request, layout: Mapping[str, int]) -> Request:
    """The request on the grids that a saved run began on, and split into the runs that it has."""
    if "earlier_bins" in layout:
        request = _on_coarse_grids(request, layout["earlier_bins"])
    return replace(request, restarts=layout["restarts"], pulse_symbols=layout["pulse_symbols"])


def _from_version_1(problem: Problem, method: Any, saved: dict[str, Any]) -> Any:
    def batch(name: str) -> Any:
        return problem.arrays.from_host(saved[name][None])

    if isinstance(method, FirstOrder):
        best = BestSoFar(method.merit(batch("best")), (problem.arrays.to_host(batch("best")),))
        kept = {name: batch(name) for name in ("x", "mean", "square")}
        return method.start()._replace(steps=saved["step"], best=best, **kept)
    if not isinstance(method, Discrete):
        return method.begin(batch("x"), batch("best"), saved["stage"])
    state = method.begin(Sequences(saved["best_indices"][None], saved["best_fdss"][None]))
    if saved["done"]:
        return state
    if saved["part"] == "relaxation":
        return state._replace(own=method.relaxation.start(batch("x"), saved["stage"]))
    return method.after_relaxation(state, Sequences(saved["indices"][None], saved["fdss"][None]))


def _from_the_best(problem: Problem, method: Any, old: StagedState, stage: int) -> tuple[Any, NDArray[np.int64]]:
    """The state in which each seed goes on from the best point of its runs, and the numbers of those runs."""
    arrays, each = problem.arrays, len(old.best.merit) // problem.count
    points = np.stack([*old.best.point, arrays.to_host(old.descent.x)], axis=1).reshape(2 * len(old.best.merit), -1)
    every = Problem([run for run in problem.runs for _ in range(2 * each)], arrays, problem.threads)
    x = arrays.from_host(points)
    merit = Staged(every).begin(x, x, stage).best.merit.reshape(problem.count, -1)
    chosen = merit.argmin(axis=1) + 2 * each * np.arange(problem.count)
    x = arrays.from_host(points[chosen])
    return method.begin(x, x, stage), chosen // 2


def resumed(
    saved: Checkpoint, problem: Problem, method: Method[Any], restore: Callable[[Any], Any]
) -> tuple[Any, NDArray[Any]]:
    """The method's state, and the history of its runs. `restore` makes a state of its JSON form."""
    if saved.version == 1:
        state, history = _from_version_1(problem, method, saved.state | saved.arrays), saved.history[:, None]
        return state._replace(status=state.status._replace(done=saved.state["done"])), history
    within, fields = _STAGED_WITHIN.get(saved.state["record"]), saved.state["fields"]
    old = restore(fields[within] if within else saved.state)
    if not within and saved.history.shape[1] == problem.count:
        return old, saved.history
    state, runs = _from_the_best(problem, method, old, old.stage + WARM_START * bool(fields.get("turn")))
    return state._replace(status=state.status._replace(done=fields["status"]["fields"]["done"])), saved.history[:, runs]
