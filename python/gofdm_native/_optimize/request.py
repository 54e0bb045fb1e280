"""A checked request for a design, and the problem and the method that it leads to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._engine.arrays import Arrays
from .._engine.kernel import Sampling, plan_options
from .._engine.scenario import LATER_FIELDS, Scenario, field_values
from .._model.design import existing_of
from .._model.limits import LIMIT_NAMES, LIMITS
from .._model.waveform import Waveform, describe, sequence_shape
from .awsgnet import AWSGNet, FirstOrder
from .discrete.annealing import table_bytes
from .discrete.pipeline import Discrete
from .easing import Eased
from .method import Method
from .problem import Goal, Problem
from .pulses import RepeatedPulse, pulse_problem
from .staged import Staged
from .starts import in_band, named_start

# The settings in which the designs of a batch may differ.
PER_DESIGN = ("seed", "apsl_weight", *LIMIT_NAMES, "init_sequences")
_BYTES_PER_ELEMENT = 400  # the L-BFGS memory, the preconditioner and the temporaries
_START_SHARE = 0.25  # of those bytes, for the start, the result and their scoring
_DEEPEST_LINK_DB = 25.0  # below the loudest link's mean level, for the estimate of memory


@dataclass(frozen=True)
class Request:
    """All that decides a design, and nothing of where or how it runs.

    Attributes:
        settings: What the design records. Saved sweeps and checkpoints are found by these, so a setting that a later
            release has added is left out while it has its default.
        notices: What the user must be told before the run.
        rungs_db: The tighter limits on the APSL under which each start is run too.
    """

    scenario: Scenario
    waveform: Waveform
    awsgnet: AWSGNet | None
    fdss: NDArray[Any]
    mask_db: tuple[float, ...]
    start_kind: str
    settings: dict[str, Any]
    notices: tuple[str, ...] = ()
    rungs_db: tuple[float, ...] = ()

    def identity(self) -> dict[str, Any]:
        """Flat settings, equal for two requests exactly when they ask for the same design."""
        fields = {k: v for k, v in field_values(self.scenario).items() if v is not None or k not in LATER_FIELDS}
        waveform = {f"waveform.{name}": value for name, value in describe(self.waveform).items()}
        fdss = self.settings["fdss"]
        own_fdss = fdss == "given" or (fdss == "optimize" and "init_sequences" in self.settings)
        return fields | waveform | self.settings | ({"fdss values": self.fdss} if own_fdss else {})

    @property
    def run_limits_db(self) -> list[float | None]:
        """The limit on the APSL in each run of a start, with the request's own last."""
        own = self.settings.get("apsl_limit_db")
        return [*(rung for rung in self.rungs_db if rung != own), own]

    @property
    def count(self) -> int:
        """The designs that are run, of which the best is kept."""
        return int(self.settings.get("starts", 1)) * len(self.run_limits_db)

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
        seeds = range(first, first + self.settings.get("starts", 1))
        eased = bool(self.rungs_db) and "apsl_limit_db" in self.settings
        own = [
            Goal(self._start(seed), seed, 0.5 if weight is None else weight, **limits, eased=eased) for seed in seeds
        ]
        return [
            goal if limit is None else goal._replace(apsl_limit_db=limit, apsl_weight=0.5)
            for goal in own
            for limit in self.run_limits_db
        ]

    def method(self, problem: Problem) -> Method[Any]:
        if self.awsgnet:
            return FirstOrder(problem, self.awsgnet)
        if pulse := pulse_problem(problem):
            return RepeatedPulse(problem, pulse)
        if problem.phases:
            return Discrete(problem, problem.phases)
        return Eased(problem) if problem.column("eased").any() else Staged(problem)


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
