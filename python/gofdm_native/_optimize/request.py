"""Checks the arguments of `optimize`, and turns them into a problem, a method and a record of the settings."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._engine.arrays import Arrays
from .._engine.objective import Objective, native_objective
from .._engine.scenario import Scenario, native, or_reference
from .._model.design import Design
from .._model.shaping import fixed_shaping
from .._model.waveform import Waveform, as_waveform, describe, sequence_shape, spreading
from . import starts
from .awsgnet import AWSGNet, FirstOrder
from .discrete.annealing import table_bytes
from .discrete.pipeline import Discrete
from .method import Method
from .problem import EFFORTS, SEQUENCES, Candidate, Problem
from .staged import Staged

METHODS = ("auto", "awsgnet")
DEFAULT_PHASES = 4
_MOST_PHASES = 65536  # single precision cannot tell finer steps apart
_BYTES_PER_ELEMENT = 400  # the L-BFGS memory, the preconditioner and the temporaries


@dataclass(frozen=True)
class Request:
    """All that decides a design, and nothing of where or how it runs."""

    scenario: Scenario
    waveform: Waveform
    objective: Objective
    awsgnet: AWSGNet | None
    fdss: NDArray[Any]
    given: NDArray[np.complex128] | None
    settings: dict[str, Any]

    def identity(self) -> dict[str, Any]:
        """Flat settings, equal for two requests exactly when they ask for the same design."""
        waveform = {f"waveform.{name}": value for name, value in describe(self.waveform).items()}
        return asdict(self.scenario) | waveform | self.settings | ({"fdss values": self.fdss} if self._own_fdss else {})

    @property
    def _own_fdss(self) -> bool:
        return self.settings["fdss"] == "given" or (self.settings["fdss"] == "optimize" and self.given is not None)

    def _start(self) -> NDArray[np.complex128]:
        init, seed = self.settings["init"], self.settings["seed"]
        if self.given is not None:
            return self.given
        if init == "random" and self.awsgnet is None:
            return starts.in_band(self.scenario, self.waveform, seed)
        return starts.named_start(init, self.scenario, self.waveform, seed)

    def problem(self, arrays: Arrays, threads: int | None) -> Problem:
        settings = self.settings
        shape = sequence_shape(self.waveform, self.scenario)
        plans = 2 * _core.plan_bytes(native(self.scenario), _core.Precision.float32)
        tables = table_bytes(self.scenario, shape[2]) if settings["phases"] and not self.awsgnet else 0
        _core.require_memory(plans + tables + float(_BYTES_PER_ELEMENT * math.prod(shape)), "this design")
        return Problem(
            scenario=self.scenario,
            waveform=self.waveform,
            sequence=settings["sequence"],
            phases=settings["phases"],
            optimize_fdss=settings["fdss"] == "optimize",
            objective=self.objective,
            effort=settings["effort"],
            start=Candidate(self._start(), self.fdss),
            start_kind=settings["init"] if settings["init"] in ("random", "optimized") else "given",
            seed=settings["seed"],
            arrays=arrays,
            threads=threads,
        )

    def method(self, problem: Problem) -> Method:
        if self.awsgnet:
            return FirstOrder(problem, self.awsgnet)
        return Discrete(problem, problem.phases) if problem.phases else Staged(problem)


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


def make_request(
    scenario: object,
    *,
    waveform: object,
    sequence: object,
    phases: object,
    fdss: object,
    papr_limit_db: Any,
    apsl_weight: Any,
    sidelobe_mask_db: Any,
    method: object,
    effort: object,
    init: object,
    seed: object,
) -> Request:
    scenario, waveform = or_reference(scenario), as_waveform(waveform)
    _core.require_memory(16.0 * math.prod(sequence_shape(waveform, scenario)) + 16.0 * scenario.fft_size, "this design")
    objective = Objective(apsl_weight=apsl_weight, papr_limit_db=papr_limit_db, sidelobe_mask_db=sidelobe_mask_db)
    native_objective(objective, scenario)
    awsgnet = _awsgnet(method, _checks.choice("effort", effort, EFFORTS))
    shaping, mask = _shaping(fdss, init, scenario), objective.sidelobe_mask_db
    settings: dict[str, Any] = {
        "sequence": _checks.choice("sequence", sequence, SEQUENCES),
        "phases": _phases(phases, sequence),
        "fdss": fdss if fdss is None or isinstance(fdss, str) else "given",
        "papr_limit_db": objective.papr_limit_db,
        "apsl_weight": objective.apsl_weight,
        "sidelobe_mask_db": np.array(mask) if isinstance(mask, tuple) else None if mask == "flat" else mask,
        "method": "auto" if awsgnet is None else "awsgnet",
        "awsgnet": None if awsgnet is None else asdict(awsgnet),
        "effort": effort,
        "seed": _checks.integer("seed", seed, 0),
    }
    given = None
    if isinstance(init, str):
        settings["init"] = _checks.choice("init", init, starts.STARTS)
    else:
        given = starts.given_start(init, scenario, waveform, shaping)
        if not (spreading(waveform, scenario).forward(given) * shaping).any(axis=(1, 2)).all():
            raise ValueError("init leaves a group silent under this waveform; every group needs energy in the band")
        optimized = isinstance(init, Design) and "method" in init.settings and not init.interrupted
        settings |= {"init": "optimized" if optimized else "given", "init_sequences": given}
    return Request(scenario, waveform, objective, awsgnet, shaping, given, settings)
