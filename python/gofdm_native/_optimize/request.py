"""Checks the arguments of `optimize`, and turns them into a problem, a method and a record of the settings."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._engine.arrays import Arrays
from .._engine.kernel import Sampling, plan_options
from .._engine.links import is_echo
from .._engine.objective import Objective, mask_values, shared_objective
from .._engine.on_air import check_groups
from .._engine.scenario import LATER_FIELDS, Scenario, field_values, first_sidelobe, or_reference
from .._model.design import Design, existing_of, from_sequences
from .._model.limits import LIMIT_NAMES, LIMITS
from .._model.shaping import fixed_shaping
from .._model.waveform import Waveform, as_waveform, describe, sequence_shape, spreading
from .awsgnet import AWSGNet, FirstOrder
from .discrete.annealing import table_bytes
from .discrete.pipeline import Discrete
from .existing import checked_existing
from .main_lobe import scenario_for_limit
from .method import Method
from .problem import EFFORTS, SEQUENCES, Goal, Problem
from .pulses import RepeatedPulse, pulse_problem
from .staged import Staged
from .starts import STARTS, given_start, in_band, named_start

METHODS = ("auto", "awsgnet")
DEFAULT_PHASES = 4
LEVEL_LIMITS = ("apsl_limit_db", "cpsl_limit_db")
# The settings in which the designs of a batch may differ.
PER_DESIGN = ("seed", "apsl_weight", *LIMIT_NAMES, "init_sequences")
_MOST_PHASES = 65536  # single precision cannot tell finer steps apart
_MOST_STARTS = 65536
_LOWEST_LIMIT_DB = -120.0  # the optimisers work in single precision
_BYTES_PER_ELEMENT = 400  # the L-BFGS memory, the preconditioner and the temporaries
_START_SHARE = 0.25  # of those bytes, for the start, the result and their scoring
_DEEPEST_LINK_DB = 25.0  # below the loudest link's mean level, for the estimate of memory
_WARM_PAPR_DB = 0.25  # a start whose PAPR limit differed by more than this needs the early stages again


class _Unset(float):
    """A default that can be told from the same number given by the caller."""


DEFAULT_WEIGHT: float = _Unset(0.5)


@dataclass(frozen=True)
class Request:
    """All that decides a design, and nothing of where or how it runs.

    Attributes:
        settings: What the design records. Saved sweeps and checkpoints are found by these, so a setting that a later
            release has added is left out while it has its default.
        notice: What the user must be told of a choice that was made for them.
    """

    scenario: Scenario
    waveform: Waveform
    awsgnet: AWSGNet | None
    fdss: NDArray[Any]
    mask_db: tuple[float, ...]
    start_kind: str
    settings: dict[str, Any]
    notice: str | None = None

    def identity(self) -> dict[str, Any]:
        """Flat settings, equal for two requests exactly when they ask for the same design."""
        fields = {k: v for k, v in field_values(self.scenario).items() if v is not None or k not in LATER_FIELDS}
        waveform = {f"waveform.{name}": value for name, value in describe(self.waveform).items()}
        fdss = self.settings["fdss"]
        own_fdss = fdss == "given" or (fdss == "optimize" and "init_sequences" in self.settings)
        return fields | waveform | self.settings | ({"fdss values": self.fdss} if own_fdss else {})

    @property
    def count(self) -> int:
        """The designs that are run, of which the best is kept."""
        return int(self.settings.get("starts", 1))

    @property
    def design_bytes(self) -> float:
        """The optimiser's memory for each of them."""
        return float(_BYTES_PER_ELEMENT * math.prod(sequence_shape(self.waveform, self.scenario)))

    def _start(self, seed: int) -> NDArray[np.complex128]:
        init = self.settings["init"]
        if "init_sequences" in self.settings:
            return np.asarray(self.settings["init_sequences"])
        if init == "random" and self.awsgnet is None:
            return in_band(self.scenario, self.waveform, seed)
        return named_start(init, self.scenario, self.waveform, seed)

    def goals(self) -> list[Goal]:
        given = {limit: self.settings.get(limit.name) for limit in LIMITS}
        limits = {limit.name: limit.sign * math.inf if value is None else value for limit, value in given.items()}
        weight, first = self.settings["apsl_weight"], self.settings["seed"]
        return [
            Goal(self._start(seed), seed, 0.5 if weight is None else weight, **limits)
            for seed in range(first, first + self.count)
        ]

    def method(self, problem: Problem) -> Method[Any]:
        if self.awsgnet:
            return FirstOrder(problem, self.awsgnet)
        if pulse := pulse_problem(problem):
            return RepeatedPulse(problem, pulse)
        return Discrete(problem, problem.phases) if problem.phases else Staged(problem)


def problem_of(requests: Sequence[Request], arrays: Arrays, threads: int | None) -> Problem:
    """One batch, from requests that differ in nothing but `PER_DESIGN`."""
    first, settings = requests[0], requests[0].settings
    _core.require_memory(sum(each.count * each.design_bytes for each in requests) * _START_SHARE, "this design")
    problem = Problem(
        scenario=first.scenario,
        waveform=first.waveform,
        goals=tuple(goal for request in requests for goal in request.goals()),
        arrays=arrays,
        fdss=first.fdss,
        sequence=settings["sequence"],
        phases=settings["phases"],
        optimize_fdss=settings["fdss"] == "optimize",
        effort=settings["effort"],
        start_kind=first.start_kind,
        mask_db=first.mask_db,
        existing=existing_of(settings),
        threads=threads,
    )
    worked = (not first.awsgnet and pulse_problem(problem)) or problem
    # A link that random pilots keep far below the loudest is left out of the loss.
    sampling = Sampling(link_floor_db=worked.random_level_db - _DEEPEST_LINK_DB)
    plans = 2 * _core.plan_bytes(worked.native, plan_options(-1, threads, sampling, existing=worked.existing))
    tables = table_bytes(first.scenario, problem.shape[2]) if settings["phases"] and not first.awsgnet else 0
    share = max(worked.scenario.symbols / first.scenario.symbols, _START_SHARE)
    _core.require_memory(
        plans + tables + share * sum(each.count * each.design_bytes for each in requests), "this design"
    )
    return problem


def _awsgnet(method: object, effort: str) -> AWSGNet | None:
    if not isinstance(method, AWSGNet) and _checks.choice("method", method, METHODS) == "auto":
        return None
    if effort != "standard":
        raise ValueError(f"effort={effort!r} applies only to method='auto'; use AWSGNet(steps=...) to set the length")
    return method if isinstance(method, AWSGNet) else AWSGNet()


def _phases(phases: object, sequence: object) -> int | None:
    if sequence != "discrete":
        if phases is not None and _checks.integer("phases", phases) != DEFAULT_PHASES:
            raise ValueError(f"phases={phases} applies only to sequence='discrete', not {sequence!r}")
        return None
    count = _checks.integer("phases", phases, 2)
    if count > _MOST_PHASES:
        raise ValueError(f"phases must be at most {_MOST_PHASES}, not {count}; use sequence='unimodular'")
    return count


def _shaping(fdss: object, init: object, scenario: Scenario) -> NDArray[Any]:
    if not isinstance(fdss, str) or _checks.choice("fdss", fdss, ["optimize", "rrc"]) == "rrc":
        return fixed_shaping(fdss, scenario)
    if isinstance(init, Design) and init.fdss.shape == (scenario.subcarriers,):
        return init.fdss
    return fixed_shaping(None, scenario)


def _level_limits(given: dict[str, Any], apsl_weight: object, has_cross_af: bool) -> dict[str, float]:
    limits = {name: _checks.number(name, value) for name, value in given.items() if value is not None}
    for name, value in limits.items():
        if value >= 0:
            raise ValueError(
                f"{name} is in dB below the main lobe, so it must be negative, such as {-abs(value) or -30:g}"
            )
        if value < _LOWEST_LIMIT_DB:
            raise ValueError(
                f"{name} must be at least {_LOWEST_LIMIT_DB:g}, where single precision ends, not {value:g}"
            )
        if apsl_weight is not None and not isinstance(apsl_weight, _Unset):
            raise ValueError(
                f"apsl_weight does not apply together with {name}, which decides the weight; give only one"
            )
    if "cpsl_limit_db" in limits and not has_cross_af:
        raise ValueError(
            "cpsl_limit_db does not apply to a scenario with no cross-AF: groups=1 without existing, or links that join no two groups"
        )
    return limits


def _aclr_limit(value: object) -> float:
    if not 0 < (limit := _checks.number("aclr_limit_db", value)) <= -_LOWEST_LIMIT_DB:
        raise ValueError(
            f"aclr_limit_db is how far the adjacent band must lie below the band, so it is from 0 to {-_LOWEST_LIMIT_DB:g}, "
            f"such as 45, and not {limit:g}"
        )
    return limit


def _was_optimized_for(init: Design, request: Request) -> bool:
    """Whether a start's grid is already what these settings would make of it, and was optimised for these demands."""
    then, now = init.settings, request.settings
    same = all(
        np.array_equal(then.get(name, ""), now.get(name, ""))
        for name in ("sidelobe_mask_db", "existing", "apsl_weight", "aclr_limit_db", *LEVEL_LIMITS)
    )
    limits = [math.inf if limit is None else limit for limit in (then.get("papr_limit_db"), now["papr_limit_db"])]
    sequences = now["init_sequences"]
    if now["sequence"] != "free":
        sequences = np.exp(1j * np.angle(sequences))
    grid = from_sequences(request.scenario, request.waveform, sequences, request.fdss).grid
    scale = np.linalg.norm(init.grid) / (np.linalg.norm(grid) + 1e-300)
    unchanged = np.allclose(grid * scale, init.grid, atol=1e-6 * np.abs(init.grid).max())
    return same and unchanged and init.scenario == request.scenario and max(limits) <= min(limits) + _WARM_PAPR_DB


def _with_start(request: Request, init: object) -> Request:
    scenario, waveform = request.scenario, request.waveform
    if isinstance(init, str):
        name = _checks.choice("init", init, STARTS)
        return replace(
            request, settings=request.settings | {"init": name}, start_kind="random" if name == "random" else "given"
        )
    given = given_start(init, scenario, waveform, request.fdss)
    if not (spreading(waveform, scenario).forward(given) * request.fdss).any(axis=(1, 2)).all():
        raise ValueError("init leaves a group silent under this waveform; every group needs energy in the band")
    optimized = isinstance(init, Design) and "method" in init.settings and not init.interrupted
    settings = request.settings | {"init": "optimized" if optimized else "given", "init_sequences": given}
    request = replace(request, settings=settings)
    warm = optimized and isinstance(init, Design) and _was_optimized_for(init, request)
    return replace(request, start_kind="optimized" if warm else "given")


def _with_main_lobe(request: Request) -> Request:
    if (limit := request.settings.get("apsl_limit_db")) is None:
        return request
    fixed = (
        request.waveform.name == "cp-ofdm"
        and request.settings["sequence"] != "free"
        and request.settings["fdss"] != "optimize"
    )
    scenario = scenario_for_limit(request.scenario, limit, np.abs(request.fdss) ** 2 if fixed else None)
    if scenario is request.scenario:
        return request
    before, after = first_sidelobe(request.scenario), first_sidelobe(scenario)
    notice = (
        f"apsl_limit_db={limit:g} needs a main lobe {after / before:.2g} times as wide, so sidelobe_start is {after} "
        f"and not {before}. Set sidelobe_start in the scenario to choose it yourself"
    )
    notice += ". This spectrum is fixed, so a range_window or fdss='optimize' would need a far narrower lobe" * fixed
    return replace(request, scenario=scenario, notice=notice)


def make_request(
    scenario: object,
    *,
    waveform: object = "ftn-s-ofdm",
    sequence: object = "unimodular",
    phases: object = DEFAULT_PHASES,
    fdss: object = None,
    papr_limit_db: Any = 2.0,
    apsl_weight: Any = DEFAULT_WEIGHT,
    apsl_limit_db: object = None,
    cpsl_limit_db: object = None,
    aclr_limit_db: object = None,
    sidelobe_mask_db: Any = None,
    existing: object = None,
    method: object = "auto",
    effort: object = "standard",
    init: object = "random",
    seed: object = 0,
    starts: object = 1,
) -> Request:
    """The arguments and their defaults are those of `optimize`."""
    scenario, waveform = or_reference(scenario), as_waveform(waveform)
    _core.require_memory(16.0 * math.prod(sequence_shape(waveform, scenario)) + 16.0 * scenario.fft_size, "this design")
    weight = DEFAULT_WEIGHT if apsl_weight is None else apsl_weight
    objective = Objective(apsl_weight=weight, papr_limit_db=papr_limit_db, sidelobe_mask_db=sidelobe_mask_db)
    shared_objective(objective, scenario)
    given = {"apsl_limit_db": apsl_limit_db, "cpsl_limit_db": cpsl_limit_db}
    paired = scenario.groups > 1 or existing is not None
    limits = _level_limits(
        given, apsl_weight, paired if scenario.links is None else not all(map(is_echo, scenario.links))
    )
    awsgnet = _awsgnet(method, _checks.choice("effort", effort, EFFORTS))
    shaping, mask = _shaping(fdss, init, scenario), objective.sidelobe_mask_db
    settings: dict[str, Any] = {
        "sequence": _checks.choice("sequence", sequence, SEQUENCES),
        "phases": _phases(phases, sequence),
        "fdss": fdss if fdss is None or isinstance(fdss, str) else "given",
        "papr_limit_db": objective.papr_limit_db,
        "apsl_weight": None if limits else objective.apsl_weight,
        "sidelobe_mask_db": np.array(mask) if isinstance(mask, tuple) else None if mask == "flat" else mask,
        "method": "auto" if awsgnet is None else "awsgnet",
        "awsgnet": None if awsgnet is None else asdict(awsgnet),
        "effort": effort,
        "seed": _checks.integer("seed", seed, 0),
        **limits,
    }
    if existing is not None:
        settings["existing"], bins = checked_existing(existing, scenario)
        settings |= {} if bins is None else {"existing_bins": bins}
    check_groups(scenario, len(settings.get("existing", ())))
    if aclr_limit_db is not None:
        settings["aclr_limit_db"] = _aclr_limit(aclr_limit_db)
    if (count := _checks.integer("starts", starts, 1)) > _MOST_STARTS:
        raise ValueError(f"starts must be at most {_MOST_STARTS}, not {count}; use a sweep over seed for more")
    if count > 1:
        settings["starts"] = count
    request = Request(scenario, waveform, awsgnet, shaping, tuple(mask_values(objective, scenario)), "random", settings)
    return _with_start(_with_main_lobe(request), init)
