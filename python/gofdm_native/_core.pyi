from collections.abc import Sequence
from enum import Enum

version: str

class Scenario:
    def __init__(self, *fields: object) -> None: ...
    @property
    def symbol_time(self) -> float: ...
    @property
    def first_sidelobe(self) -> int: ...
    @property
    def limits_delay(self) -> bool: ...
    @property
    def has_auto_cells(self) -> bool: ...
    @property
    def span(self) -> int: ...
    def in_doppler_lobe(self, doppler_bin: int, /) -> bool: ...
    def auto_gains(self, doppler_lobe: bool, mask_db: Sequence[float], /) -> list[float]: ...

class Objective:
    def __init__(
        self,
        *,
        apsl_weight: float = ...,
        papr_limit_db: float = ...,
        papr_penalty: float = ...,
        sidelobe_mask_db: Sequence[float] = ...,
        auto_norm: float = ...,
        cross_norm: float = ...,
        papr_norm: float = ...,
        squared_excess: bool = ...,
        envelope_only: bool = ...,
    ) -> None: ...
    def validate(self, scenario: Scenario, /) -> None: ...

class Precision(Enum):
    float32 = 0
    float64 = 1

class Pairing(Enum):
    all = 0
    staggered = 1
    half = 2

class Plan:
    def __init__(
        self,
        scenario: Scenario,
        precision: Precision,
        device: int,
        threads: int,
        batch_bytes: int,
        cross_points: int,
        envelope_points: int,
        pairing: Pairing,
        /,
    ) -> None: ...
    def evaluate(
        self, grid: int, objective: Objective, gradient: int, stream: int, /
    ) -> tuple[float, float, float, float, float]: ...
    def ambiguity(self, grid: int, p: int, q: int, output: int, stream: int, /) -> None: ...

def plan_bytes(scenario: Scenario, precision: Precision, /) -> float: ...
def modulate(scenario: Scenario, grid: int, samples: int, /) -> None: ...
def mainlobe_width(scenario: Scenario, grid: int, /) -> float: ...
def require_memory(size: float, purpose: str, /) -> None: ...
def usable_threads(requested: int, /) -> int: ...
def instruction_set() -> str: ...
def available_instruction_sets() -> list[str]: ...
