from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, NoReturn, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Values: TypeAlias = _Array | int  # an address only for memory on a GPU

version: str
moment_count: int

class Link:
    receiver: int
    def __init__(self, transmitter: int, receiver: int, /, *ranges_and_gain: float) -> None: ...

class Depth(Enum):
    glance = 0
    stage = 1
    coarse = 2
    thorough = 3

class Scenario:
    groups: int
    symbols: int
    subcarriers: int
    links: list[Link] | None
    range_window: list[float] | None
    symbol_prefixes: list[int]
    doppler_bins: int
    max_delay: int | None
    def copy(self) -> Scenario: ...
    def set_indices(self, bins: _Array, /) -> None: ...
    def validate(self) -> None: ...
    def duration(self) -> float: ...
    def first_sidelobe(self) -> int: ...
    def first_doppler_sidelobe(self) -> float: ...
    def sloped_mask(self) -> list[float]: ...
    def delay_gains(self, start: int, last: int, mask_db: Sequence[float], mask_share: float, /) -> list[float]: ...
    def default_doppler_bins(self) -> int: ...
    def default_oversampling(self) -> int: ...
    def passes_prefix(self) -> bool: ...
    def zone_ranges(self, echo: bool, /) -> tuple[tuple[float, float], tuple[float, float]]: ...
    def oversampled_sizes(self, factor: int, /) -> tuple[int, int, int | None, int | None]: ...
    def oversampled_mask(self, mask_db: Sequence[float], factor: int, /) -> list[float]: ...
    def band(self) -> tuple[int, int, int]: ...

class SharedObjective:
    def __init__(
        self,
        sidelobe_mask_db: Sequence[float] = ...,
        *,
        squared_excess: bool = ...,
        envelope_only: bool = ...,
        loss_only: bool = ...,
        constant_papr: float = 0.0,
    ) -> None: ...
    def validate(self, scenario: Scenario, /) -> None: ...

class Precision(Enum):
    float32 = 0
    float64 = 1

class Pairing(Enum):
    all = 0
    staggered = 1
    half = 2
    existing = 3

class Shortcut(Enum):
    if_cheaper = 0
    always = 1
    never = 2

class PlanOptions:
    precision: Precision
    device: int
    threads: int
    batch_bytes: int
    designs: int
    split_doppler: Shortcut
    prune_delays: Shortcut
    def set_sampling(
        self, cross_points: int, envelope_points: int, pairing: Pairing, link_density: float, link_floor_db: float, /
    ) -> None: ...
    def set_existing(self, grid: _Array, /) -> None: ...
    def set_pilots(self, grid: _Array, /) -> None: ...

class GroupPeaks:
    def __init__(self, scenario: Scenario, options: PlanOptions, /) -> None: ...
    def __call__(self, grid: _Array, /) -> _Array: ...

class Plan:
    def __init__(self, scenario: Scenario, options: PlanOptions, /) -> None: ...
    def evaluate(
        self,
        grids: _Values,
        settings: _Array,
        shared: SharedObjective,
        gradients: _Values | None,
        reports: _Values,
        stream: int,
        /,
    ) -> None: ...
    def refuse(self, grid: _Values, stream: int, /) -> NoReturn: ...
    def ambiguity(self, grid: _Array, p: int, q: int, output: _Array, /) -> None: ...

class DeviceError(RuntimeError): ...

class Constraint(Enum):
    free = 0
    polar = 1
    unimodular = 2
    quantised = 3
    segment = 4
    square = 5
    triangle = 6
    ellipsoid = 6

class LinearMap:
    def __init__(self, inputs: int, outputs: int, picks: Sequence[int], inverse: bool, matrix: _Array, /) -> None: ...

class Descent:
    def __init__(
        self,
        designs: int,
        groups: int,
        constraint: Constraint,
        phases: int,
        frequency: LinearMap,
        time: LinearMap,
        shaping: _Array,
        shaping_step: float,
        ellipsoids: _Array,
        trace: Sequence[object],
        device: int,
        threads: int,
        /,
    ) -> None: ...
    def forward(self, x: object, stream: int, /) -> None: ...
    def adjoint(self, gradients: object, result: object, stream: int, /) -> None: ...
    def run(
        self,
        plans: Sequence[tuple[Plan, _Array]],
        shared: SharedObjective,
        more_terms: Callable[[], object] | None,
        curvature: object,
        before: object,
        after: object,
        sampled: bool,
        stream: int,
        /,
    ) -> tuple[_Array, _Array, _Array]: ...
    def precondition(self, moments: _Array, basis: object, inverse: object, stream: int, /) -> None: ...

class Moments:
    def __init__(self, scenario: Scenario, gains: Sequence[float], has_cross_af: bool, threads: int, /) -> None: ...
    def measure(self, sample: _Array, reports: _Array, settings: _Array, /) -> tuple[_Array, _Array]: ...

class InverseDft:
    def __init__(self, inputs: int, points: int, threads: int, /) -> None: ...
    def __call__(self, rows: _Array, /) -> _Array: ...

class Alphabet:
    def __init__(self, *sizes_and_tables: int | _Array) -> None: ...

class Annealer:
    def __init__(
        self, alphabet: Alphabet, pulses: _Array, patterns: Sequence[int], window: int, threads: int, /
    ) -> None: ...
    def run(
        self,
        arrays: Sequence[_Array],
        aim: float,
        ceiling: float,
        temperature: float,
        trust_region: float,
        most_gain: float,
        seed: int,
        /,
    ) -> None: ...

def tabu_search(
    plan: Plan,
    alphabet: Alphabet,
    settings: _Array,
    shared: SharedObjective,
    apsl_limit_db: float,
    cpsl_limit_db: float,
    ranking_norm: float,
    other_limits: Callable[[_Array], _Array] | None,
    indices: _Array,
    shuffled: int,
    evaluations: int,
    seed: int,
    /,
) -> tuple[float, float, float, float, float]: ...
def low_papr_sequences(
    coarse: _Array, fine: _Array, phases: int, limit: float, steps: int, most: int, seed: int, /
) -> list[int]: ...
def completed_links(scenario: Scenario, existing: int, /) -> list[Link]: ...
def typical_levels_db(scenario: Scenario, links: Sequence[Link], /) -> list[float]: ...
def with_filters(scenario: Scenario, grid: _Array, filters: _Array, /) -> Scenario: ...
def link_peaks(
    scenario: Scenario,
    grid: _Array,
    links: Sequence[Link],
    classes: Sequence[int],
    depth: Depth,
    threads: int,
    device: int,
    watch: Callable[[int, int], None] | None,
    /,
) -> _Array: ...
def longer_prefixes(scenario: Scenario, /) -> list[float]: ...
def channel_spacing(width: float, /) -> float: ...
def leakage_tables(
    scenario: Scenario, longer: bool, written: int, /
) -> tuple[_Array, _Array, list[tuple[_Array, _Array, _Array]]]: ...
def aclr_db(scenario: Scenario, grid: _Array, threads: int, longer: Sequence[float], /) -> float: ...
def validate_settings(settings: _Array, /) -> None: ...
def plan_bytes(scenario: Scenario, options: PlanOptions, /) -> float: ...
def window_loss_db(scenario: Scenario, grid: _Array, /) -> float: ...
def rms_bandwidth(scenario: Scenario, grid: _Array, /) -> float: ...
def cells_db(scenario: Scenario, existing: int, /) -> tuple[float, float]: ...
def cuda_free_bytes(device: int, /) -> float: ...
def modulate(scenario: Scenario, grid: _Array, samples: _Array, /) -> None: ...
def mainlobe_width(scenario: Scenario, grid: _Array, /) -> float: ...
def require_memory(size: float, purpose: str, /) -> None: ...
def usable_threads(requested: int, /) -> int: ...
def instruction_set() -> str: ...
def available_instruction_sets() -> list[str]: ...
def cuda_library_path() -> str: ...
def cuda_device_count() -> int: ...
def cuda_current_device() -> int: ...
def cuda_enter(device: int, /) -> int: ...
def cuda_leave(previous: int, /) -> None: ...
def verify_device(device: int, /) -> None: ...
def available_bytes() -> float: ...

certain_fit: float
most_groups: int
most_targets: int

class Transmission:
    spacing: float
    def __init__(
        self,
        scenario: Scenario,
        grid: _Array,
        weights: _Array,
        period: int,
        undo_shift: bool,
        has_links: bool,
        filter: _Array,
        carrier: float,
        /,
    ) -> None: ...

class CfarSettings:
    def __init__(self, false_alarm_rate: float, training_cells: int, guard_cells: int, /) -> None: ...

class ReceiverSettings:
    def __init__(
        self,
        cfar: CfarSettings,
        start: float,
        tuning: float,
        swapped: bool,
        lowest: float,
        highest: float,
        threads: int,
        antennas: int,
        rows: int,
        spacing: float,
        gains: Sequence[complex],
        /,
    ) -> None: ...

class Bounds:
    furthest: float
    highest: float
    def __init__(self, nearest: float, furthest: float, lowest: float, highest: float, /) -> None: ...

class Detection:
    delay: float
    shift: float
    snr: float
    delay_error: float
    shift_error: float
    angles: tuple[float, float, float, float]
    amplitude: complex
    gains: list[complex]

class SnrMap:
    first_shift: float
    shift_step: float
    first_delay: float
    delay_step: float
    db: _Array

class Frame:
    start: float
    carrier_offset: float
    fit: float
    clock: float
    gain_change_db: float
    phase_noise: float
    rejected_db: float
    strongest: float
    middle: float
    map: SnrMap
    good: bool
    damaged: bool
    note: str
    detections: list[Detection]

class CapturedImage:
    def map(self, shifts: Sequence[float], moving: bool, /) -> _Array: ...
    def detect(self, bounds: Bounds, settings: CfarSettings, /) -> list[Detection]: ...

class Image:
    def __init__(self, sent: Transmission, top: float, samples: _Array, /) -> None: ...
    def map(self, shifts: Sequence[float], moving: bool, /) -> _Array: ...
    def detect(self, bounds: Bounds, settings: CfarSettings, /) -> list[Detection]: ...

class Receiver:
    def __init__(self, sent: Transmission, settings: ReceiverSettings, /) -> None: ...
    def offer(self, block: _Array, first: int, is_last: bool, /) -> None: ...
    def push(self, block: _Array, is_last: bool, /) -> None: ...
    def take_grid(self, pilots: _Array, /) -> None: ...
    def wanted(self) -> int: ...
    def reference(self) -> int: ...
    def stretch(self) -> int: ...
    def take(self) -> list[Frame]: ...
    def tally(self) -> tuple[int, int, int, int]: ...
    def first_image(self) -> CapturedImage | None: ...

class Survey:
    def __init__(self, excerpt: _Array, framings: Sequence[Transmission], settings: ReceiverSettings, /) -> None: ...
    def retuning(self, least: float, /) -> tuple[int, float, bool] | None: ...
    def why_no_frame(self, size: int, tally: Sequence[int], others: Sequence[tuple[int, Transmission]], /) -> str: ...

class Trials:
    def __init__(self, groups: Sequence[Transmission], lowest: int, bounds: Bounds, /) -> None: ...
    def run(self, spectra: _Array, paths: _Array, targets: int, noise: _Array, least: float, /) -> _Array: ...

def add_echo(
    scenario: Scenario,
    spectra: _Array,
    lowest: int,
    delay: float,
    shift: float,
    walk: float,
    gain: complex,
    samples: _Array,
    /,
) -> None: ...
def scenario_bounds(scenario: Scenario, /) -> Bounds: ...
def frame_extent(scenario: Scenario, /) -> int: ...
