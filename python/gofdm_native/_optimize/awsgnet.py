"""The paper's Algorithm 1: first-order steps on the hard loss."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from .. import _checks
from .._engine.arrays import Array
from .._engine.kernel import Kernel, Levels
from .._engine.objective import native_objective
from .chain import Chain
from .constraints import Constraint
from .constraints.free import Polar
from .constraints.quantised import Quantised
from .constraints.unimodular import Unimodular
from .method import State
from .problem import Candidate, Problem

_SCHEDULES: dict[str, Callable[[float], float]] = {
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
        _checks.choice("schedule", self.schedule, _SCHEDULES)
        _checks.choice("optimizer", self.optimizer, ["adam", "rmsprop"])
        for name in ("learning_rate", "epsilon", "papr_penalty", "input_value"):
            object.__setattr__(self, name, _checks.positive(name, getattr(self, name)))
        if self.optimizer == "rmsprop" and self.beta1 is not None:
            raise ValueError(f"beta1={self.beta1} does not apply to rmsprop, which keeps no mean gradient")
        for name in ("beta2",) if self.beta1 is None else ("beta1", "beta2"):
            object.__setattr__(self, name, value := _checks.number(name, getattr(self, name)))
            if not 0 <= value < 1:
                raise ValueError(f"{name} must be at least 0 and below 1, not {value}")


class FirstOrder:
    def __init__(self, problem: Problem, settings: AWSGNet) -> None:
        self._problem, self._settings, arrays = problem, settings, problem.arrays
        constraint: Constraint = Polar(arrays) if problem.sequence == "free" else Unimodular(arrays)
        if problem.phases:
            constraint = Quantised(arrays, problem.phases)
        self._chain = Chain(problem, constraint)
        self._kernel = Kernel(problem.scenario, arrays, problem.threads)
        objective = replace(problem.objective, papr_penalty=settings.papr_penalty)
        self._objective = native_objective(objective, problem.scenario)

    def start(self) -> State:
        x = self._chain.encode(self._problem.start)
        zeros = self._problem.arrays.xp.zeros_like(x)
        best = {"best": x, "best_merit": math.inf}
        return best | {"x": x, "mean": zeros, "square": zeros, "step": 0, "levels": [math.nan] * 5, "done": False}

    def _merit(self, levels: Levels) -> float:
        limit = self._problem.limit_db
        penalty = 0 if limit is None else self._settings.papr_penalty * max(levels.worst_papr_db - limit, 0)
        return self._problem.merit(levels.loss - penalty, levels)

    def _update(self, state: State, gradient: Array) -> State:
        settings, xp, step = self._settings, self._problem.arrays.xp, state["step"] + 1
        gradient = gradient * settings.input_value  # by the weights W, where the parameters are W·e
        square = state["square"] * settings.beta2 + gradient * gradient * (1 - settings.beta2)
        rate = settings.learning_rate * _SCHEDULES[settings.schedule](state["step"] / settings.steps)
        if settings.optimizer == "adam":
            beta1 = 0.9 if settings.beta1 is None else settings.beta1
            mean = state["mean"] * beta1 + gradient * (1 - beta1)
            rate, spread = rate / (1 - beta1**step), xp.sqrt(square / (1 - settings.beta2**step))
        else:
            mean, spread = gradient, xp.sqrt(square)
        x = state["x"] - mean / (spread + settings.epsilon) * (rate * settings.input_value)
        return {"x": x, "mean": mean, "square": square, "step": step, "done": step >= settings.steps}

    def step(self, state: State) -> State:
        trace = self._chain.forward(state["x"])
        levels, gradient = self._kernel.levels_and_gradient(trace.grid, self._objective)
        new = state | {"levels": list(levels)} | self._update(state, self._chain.adjoint(trace, gradient))
        merit = self._merit(levels)
        return new | {"best": state["x"], "best_merit": merit} if merit < state["best_merit"] else new

    def fraction(self, state: State) -> float:
        return float(state["step"] / self._settings.steps)

    def result(self, state: State) -> Candidate:
        return self._chain.decode(state["best"])
