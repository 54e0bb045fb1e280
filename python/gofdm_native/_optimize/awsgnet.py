"""The paper's method (its Algorithm 1): Adam or RMSProp on the loss with hard maxima, and not p-norms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend.arrays import Array
from .._backend.kernel import Levels
from .._limits.levels import LevelsTerm
from .._limits.papr import PAPR, PaprTerm
from .._limits.term import Point, Stage
from .chain import Chain, Constraint, Polar, Quantised, Unimodular
from .loss import Loss, Multipliers, Round
from .method import BestSoFar, Status
from .problem import Problem
from .starts import Candidate

_ROUND = 25  # steps between multiplier updates: about twice the memory of Adam's mean gradient
_LEVEL_MARGIN_DB = 0.1  # about how far a maximum jumps from step to step
SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda done: 1.0,
    "cosine": lambda done: 0.5 + 0.5 * math.cos(math.pi * done),
    "linear": lambda done: 1.0 - done,
    "exponential": lambda done: 0.01**done,
}


@dataclass(frozen=True, kw_only=True)
class AWSGNet:
    """The paper's method, with all its hyper-parameters. It returns the best design that it saw.

    Attributes:
        steps: T.
        learning_rate: η at the first step.
        schedule: How η falls over the run: "cosine", "linear", "exponential" (to a hundredth) or "constant".
        optimizer: "adam" or "rmsprop".
        beta1: ρ1, Adam's decay of the mean gradient. RMSProp has none.
        beta2: ρ2, the decay of the mean squared gradient.
        epsilon: ε, added to the root of that mean.
        papr_penalty: σ. The paper has 1, which leaves the PAPR further above its limit.
        input_value: e, the network's one input, by which its weights are multiplied.

    Raises:
        ValueError: If a value is out of range, or does not apply to the optimiser.

    Examples:
        >>> scenario = gofdm.Scenario(groups=2, subcarriers=12, fft_size=64)
        >>> design = gofdm.optimize(scenario, method=gofdm.AWSGNet(steps=50), papr_limit_db=None)
        >>> len(design.history)
        50
    """

    steps: int = 5000
    learning_rate: float = 0.03
    schedule: str = "cosine"
    optimizer: str = "adam"
    beta1: float | None = None
    beta2: float = 0.999
    epsilon: float = 1e-8
    papr_penalty: float = 5.0
    input_value: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", _checks.integer("steps", self.steps, 1))
        _checks.choice("schedule", self.schedule, SCHEDULES)
        _checks.choice("optimizer", self.optimizer, ["adam", "rmsprop"])
        for name in ("learning_rate", "epsilon", "papr_penalty", "input_value"):
            object.__setattr__(self, name, _checks.positive(name, getattr(self, name)))
        if self.optimizer == "rmsprop" and self.beta1 is not None:
            raise ValueError(f"beta1={self.beta1} does not apply to rmsprop, which keeps no mean gradient")
        for name in ("beta2",) if self.beta1 is None else ("beta1", "beta2"):
            object.__setattr__(self, name, value := _checks.number(name, getattr(self, name)))
            if not 0 <= value < 1:
                raise ValueError(f"{name} must be at least 0 and below 1, not {value}")


class FirstOrderState(NamedTuple):
    status: Status
    steps: int
    x: Array
    mean: Array  # of the gradient
    square: Array  # the mean of its square
    multipliers: Multipliers
    best: BestSoFar


class FirstOrder:
    def __init__(self, problem: Problem, settings: AWSGNet) -> None:
        self._problem, self._settings = problem, settings
        constraint: Constraint = Polar() if problem.sequence == "free" else Unimodular()
        if problem.phases:
            constraint = Quantised(problem.phases)
        self._chain, self._stage = Chain(problem, constraint), Stage(papr_penalty=settings.papr_penalty)
        levels = LevelsTerm(problem, floors=False, margin_db=_LEVEL_MARGIN_DB)
        self._loss = Loss(problem, levels, PaprTerm(problem, problem.limit_db(PAPR)))
        self._all = np.ones(problem.count, bool)
        self._round: tuple[Multipliers, Round] | None = None

    def merit(self, x: Array) -> NDArray[np.float64]:
        return self._loss.score(self._chain.forward(x).grid).merit

    def start(self) -> FirstOrderState:
        x, count = self._chain.encode(self._problem.starts), self._problem.count
        zeros = self._problem.arrays.xp.zeros_like(x)
        best = BestSoFar(np.full(count, math.inf), (self._problem.arrays.to_host(x),))
        return FirstOrderState(Status.before_any_step(count), 0, x, zeros, zeros, self._loss.start(), best)

    def _updated(self, state: FirstOrderState, gradient: Array) -> FirstOrderState:
        settings, xp, steps = self._settings, self._problem.arrays.xp, state.steps + 1
        gradient = gradient * settings.input_value  # with respect to the weights W, where the parameters are W·e
        square = state.square * settings.beta2 + gradient * gradient * (1 - settings.beta2)
        rate = settings.learning_rate * SCHEDULES[settings.schedule](state.steps / settings.steps)
        if settings.optimizer == "adam":
            beta1 = 0.9 if settings.beta1 is None else settings.beta1
            mean = state.mean * beta1 + gradient * (1 - beta1)
            rate, spread = rate / (1 - beta1**steps), xp.sqrt(square / (1 - settings.beta2**steps))
        else:
            mean, spread = gradient, xp.sqrt(square)
        x = state.x - mean / (spread + settings.epsilon) * (rate * settings.input_value)
        return state._replace(x=x, mean=mean, square=square, steps=steps)

    def step(self, state: FirstOrderState, most: int) -> tuple[FirstOrderState, Sequence[NDArray[np.float64]]]:
        arrays, trace = self._problem.arrays, self._chain.forward(state.x)
        if self._round is None or self._round[0] is not state.multipliers:
            self._round = state.multipliers, Round(self._loss, self._stage, state.multipliers, self._all)
        reports, gradients = self._round[1].of_trace(trace)
        levels = Levels.of(reports)
        merit = self._loss.score_of(levels, trace.grid).merit
        state = state._replace(best=state.best.updated(merit, state.x, arrays=arrays))
        if state.steps % _ROUND == 0:
            multipliers, _ = self._loss.updated(state.multipliers, self._stage, Point(levels, trace), self._all)
            state = state._replace(multipliers=multipliers)
        state = self._updated(state, self._chain.adjoint(gradients))
        return state._replace(status=Status(reports, self._all, state.steps >= self._settings.steps)), ()

    def fraction(self, state: FirstOrderState) -> float:
        return state.steps / self._settings.steps

    def results(self, state: FirstOrderState) -> list[Candidate]:
        return self._chain.decode(*state.best.point)
