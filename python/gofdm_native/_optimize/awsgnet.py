"""The settings of the paper's method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .. import _checks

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
