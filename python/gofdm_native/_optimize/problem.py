"""What is to be designed, after every argument has been checked."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.arrays import Arrays
from .._engine.kernel import Levels
from .._engine.objective import Objective, mask_values
from .._engine.scenario import Scenario
from .._model.design import alphabet, nearest_phases
from .._model.waveform import Waveform, sequence_shape

SEQUENCES = ("free", "unimodular", "discrete")
EFFORTS = ("quick", "standard", "thorough")

# A single-precision PAPR must be this far inside the limit for the double-precision one to be within it.
ROUNDING_DB = 1e-4
OVER_LIMIT = 1e4  # added to the merit of a design that misses the PAPR limit


class Candidate(NamedTuple):
    """Sequences and shaping on the host."""

    sequences: NDArray[Any]
    fdss: NDArray[Any]


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    waveform: Waveform
    sequence: str
    phases: int | None
    optimize_fdss: bool
    objective: Objective
    effort: str
    start: Candidate
    start_kind: str  # "random", "given" or "optimized"
    seed: int
    arrays: Arrays
    threads: int | None

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        return sequence_shape(self.waveform, self.scenario)

    @property
    def limit_db(self) -> float | None:
        return self.objective.papr_limit_db

    def seed_of(self, step: int) -> int:
        """A seed for the core that depends on nothing but this problem's seed and the step."""
        return int(np.random.SeedSequence([self.seed, step]).generate_state(1, np.uint64)[0])

    @property
    def safe_limit_db(self) -> float:
        """The limit that a single-precision PAPR must keep; infinite if there is none."""
        return math.inf if self.limit_db is None else max(self.limit_db - ROUNDING_DB, ROUNDING_DB / 10)

    def rounded(self, candidate: Candidate) -> Candidate:
        """The nearest sequences that the constraint allows."""
        sequences = candidate.sequences
        if self.phases:
            sequences = alphabet(self.phases)[nearest_phases(sequences, self.phases)]
        elif self.sequence == "unimodular":
            sequences = np.exp(1j * np.angle(sequences))
        return candidate._replace(sequences=sequences)

    @cached_property
    def mask_db(self) -> list[float]:
        return mask_values(self.objective, self.scenario)

    def excess_db(self, levels: Levels) -> float:
        """How far the PAPR is above the limit, rounding allowed for; 0 if it is within."""
        return max(levels.worst_papr_db - self.safe_limit_db, 0.0)

    def merit(self, level_db: float, levels: Levels) -> float:
        """Lower is better: any design within the limit beats any outside it, where a dB of excess costs two."""
        excess = self.excess_db(levels)
        return level_db + (OVER_LIMIT + 2 * excess if excess > 0 else 0)
