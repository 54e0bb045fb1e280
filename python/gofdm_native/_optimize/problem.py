"""What is to be designed, after every argument has been checked."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._engine.arrays import Arrays
from .._engine.kernel import Levels
from .._engine.links import Link, is_echo, native_link
from .._engine.on_air import Existing, counted_links, native_with
from .._engine.patterns import random_level_db
from .._engine.scenario import Scenario
from .._model.design import alphabet, nearest_phases
from .._model.waveform import Waveform, sequence_shape

SEQUENCES = ("free", "unimodular", "discrete")
EFFORTS = ("quick", "standard", "thorough")
_MOST_ISOLATION_DB = 60.0  # single precision leaves no room to optimise below this
_DEEP_DB = 6.0  # the loss then curves about ten times as much as at the reference scenario


class Candidate(NamedTuple):
    """One design's sequences and shaping, on the host."""

    sequences: NDArray[Any]
    fdss: NDArray[Any]


class Goal(NamedTuple):
    """What may differ between the designs of a batch. A limit that is not set is infinite."""

    start: NDArray[Any]
    seed: int = 0
    apsl_weight: float = 0.5
    papr_limit_db: float = math.inf
    apsl_limit_db: float = math.inf
    cpsl_limit_db: float = math.inf
    aclr_limit_db: float = -math.inf
    eased: bool = False  # whether the limit on the PAPR is reached from tighter ones


@dataclass(frozen=True)
class Problem:
    """A batch of designs that share their sizes and their method. No design's result depends on the others.

    Attributes:
        fdss: The shaping, or where `optimize_fdss` is set its start.
        start_kind: "random"; "given"; or "optimized", for a start that was optimised for nearly this problem.
        mask_db: The sidelobe mask at each delay; empty if it is flat.
        existing: The groups that are already on air.
    """

    scenario: Scenario
    waveform: Waveform
    goals: tuple[Goal, ...]
    arrays: Arrays
    fdss: NDArray[Any]
    sequence: str = "unimodular"
    phases: int | None = None
    optimize_fdss: bool = False
    effort: str = "standard"
    start_kind: str = "random"
    mask_db: tuple[float, ...] = ()
    existing: Existing | None = None
    threads: int | None = None

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """Of one design's sequences."""
        return sequence_shape(self.waveform, self.scenario)

    @property
    def count(self) -> int:
        return len(self.goals)

    @cached_property
    def native(self) -> _core.Scenario:
        return native_with(self.scenario, self.existing)

    @cached_property
    def links(self) -> list[Link]:
        """Those that count; none for a scenario without links."""
        existing = 0 if self.existing is None else len(self.existing.grid)
        return [] if self.scenario.links is None else counted_links(self.scenario, existing)

    @cached_property
    def has_cross_af(self) -> bool:
        if self.links:
            return not all(map(is_echo, self.links))
        return self.scenario.groups > 1 or self.existing is not None

    @cached_property
    def mask_spread_db(self) -> float:
        return max(self.mask_db, default=0) - min(self.mask_db, default=0)

    @property
    def starts(self) -> list[Candidate]:
        return [Candidate(goal.start, self.fdss) for goal in self.goals]

    @cached_property
    def random_level_db(self) -> float:
        """The mean level of a random grid's cross-AF. With links it is that of the loudest one."""
        heard = [native_link(link) for link in self.links if not is_echo(link)]
        if not heard:
            return random_level_db(self.scenario)
        # Links that leak nothing, such as those between comb offsets that are in step, still need a floor.
        loudest_db = max(link.gain_db for link in self.links if not is_echo(link)) + random_level_db(self.scenario)
        return max(*_core.typical_levels_db(self.native, heard), loudest_db - _MOST_ISOLATION_DB)

    def is_deep(self, levels: Levels) -> NDArray[np.bool_]:
        """Whether a level lies so far below a random grid's that a small change of the sequences would raise it."""
        lowest = np.minimum(*(np.where(np.isfinite(level), level, 0) for level in (levels.apsl_db, levels.cpsl_db)))
        return np.asarray(lowest < self.random_level_db - _DEEP_DB)

    def column(self, name: str) -> NDArray[np.float64]:
        """One of the goals' numbers, for each design."""
        return np.array([getattr(goal, name) for goal in self.goals], np.float64)

    def only(self, design: int) -> "Problem":
        return replace(self, goals=(self.goals[design],))

    def seed_of(self, step: int) -> int:
        """A seed for the core that depends on nothing but the first design's seed and the step."""
        return int(np.random.SeedSequence([self.goals[0].seed, step]).generate_state(1, np.uint64)[0])

    def rounded(self, candidate: Candidate) -> Candidate:
        """The nearest sequences that the constraint allows."""
        sequences = candidate.sequences
        if self.phases:
            sequences = alphabet(self.phases)[nearest_phases(sequences, self.phases)]
        elif self.sequence == "unimodular":
            sequences = np.exp(1j * np.angle(sequences))
        return candidate._replace(sequences=sequences)
