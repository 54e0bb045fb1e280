"""A checked request for a design, and the checks that concern several options or the scenario."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._backend.plan import Objective, mask_values, shared_objective
from .._design.design import Design, from_sequences
from .._limits import LIMITS
from .._limits.levels import APSL, CPSL
from .._limits.papr import LOWEST, PAPR
from .._limits.term import Limit
from .._scenario.existing import check_groups
from .._scenario.links import is_echo
from .._scenario.patterns import sidelobes_from
from .._scenario.scenario import LATER_FIELDS, Scenario, echo_ranges, field_values
from .._scenario.stations import Network
from .._signal.waveform import PI2_BPSK, Waveform, describe, fixed_shaping, sequence_shape, spreading
from .existing import checked_existing
from .main_lobe import scenario_for_limit
from .pulses import with_repetition
from .starts import Candidate, given_start, named_start, random_start, schroeder_start

DEFAULT_WAVEFORM = _checks.unset("ftn-s-ofdm")
DEFAULT_PHASES = 4
DEFAULT_WEIGHT: float = _checks.unset(0.5)
_BYTES_PER_ELEMENT = 500  # the L-BFGS memory and the preconditioner, before a round and after it, and the chain
# Under a limit on a level, a small design ends either far below a random grid's mean level or hardly below it,
# depending on its start. Up to this many pilots in all, a few more runs in the same batch cost little. Links make each
# run slower, and halve that number.
_SMALL_PILOTS, _RESTARTS = 2048, 4
# The local minima of a short multisine or pulse code differ by several percent, so those have restarts too. These are
# the largest sizes that get them, in samples: for the lowest PAPR, for a pulse code, and for the peak sidelobe of a set
# of codes, whose minima differ at any length.
_SMALL_ENVELOPE, _SMALL_CODE, _SMALL_CODE_SET = 2048, 512, 8192
_WARM_PAPR_DB = 0.25  # a start whose PAPR limit differed by more than this needs the early stages again
_NOTCH_DB = 10.0  # below the median subcarrier; the edge of a usual pulse shape is not meant as a notch


@dataclass(frozen=True, eq=False)
class Request:
    """Everything that determines a design. The device, the threads and the progress bar are not part of it.

    Attributes:
        options: The checked value of each option of `optimize`, as an attribute. `method` is None for "auto",
            `phases` is None unless the sequences are discrete and 2 for π/2-BPSK, and `init` is a name.
        settings: What the design records of them.
        fdss: The values of the spectral shaping. If the shaping is optimised, it starts from them.
        mask_db: The values of the sidelobe mask; empty if there is no mask.
        init_sequences: The sequences to start from, if the user gave any.
        start_kind: "random"; "given"; or "optimized", for a start that was optimised for nearly this request.
        restarts: The number of runs for each seed. `restart` says which of them a single run is.
        last_start: Where the last of those runs starts, if that is a baseline or a design whose pulses repeat.
        pulse_symbols: The symbols of the one pulse that is designed and repeated; 0 if the whole frame is designed.
        longer_prefixes: For a pulse, the share of its repeats in which NR gives each symbol the longer prefix.
        pilots: If receive filters are designed, their fixed pilots. The filters then take the place of the sequences.
        frame: For a pulse, the scenario of the frame that repeats it.
        notices: The warnings to give before the run.
    """

    scenario: Scenario
    options: SimpleNamespace
    fdss: NDArray[Any]
    settings: Mapping[str, Any] = field(default_factory=dict)
    mask_db: tuple[float, ...] = ()
    init_sequences: NDArray[np.complex128] | None = None
    start_kind: str = "random"
    restarts: int = 1
    restart: int = 0
    last_start: Candidate | None = None
    pulse_symbols: int = 0
    longer_prefixes: tuple[float, ...] = ()
    frame: Scenario | None = None
    notices: tuple[str, ...] = ()
    pilots: NDArray[np.complex128] | None = None

    def with_options(self, **changes: Any) -> "Request":
        """For a run that is derived from the request. The settings stay those that the user asked for."""
        return replace(self, options=SimpleNamespace(**vars(self.options) | changes))

    def with_notice(self, notice: str) -> "Request":
        return replace(self, notices=(*self.notices, notice))

    def limit_db(self, limit: Limit) -> float:
        """Infinite if the limit is not set, and 0 for the lowest PAPR."""
        value = getattr(self.options, limit.name)
        return limit.sign * math.inf if value is None else 0.0 if value == LOWEST else float(value)

    @property
    def limits_a_level(self) -> bool:
        return min(self.limit_db(APSL), self.limit_db(CPSL)) < math.inf

    @property
    def objective(self) -> str:
        """What is minimised: "levels" by weight or under limits, "papr", or the "joint" level of pulse codes."""
        if self.options.papr_limit_db == LOWEST:
            return "papr"
        trades = self.settings["apsl_weight"] is not None or self.limits_a_level
        alone = self.scenario.groups == 1 and self.options.existing is None
        return "joint" if self.scenario.pulse_length and (alone or not trades) else "levels"

    @property
    def schedule_kind(self) -> tuple[Any, ...]:
        """Requests can share a batch only if this is equal, besides their options that are not per design."""
        more = () if self.objective == "levels" else (self.objective, self.limits_a_level)
        return self.start_kind, self.pulse_symbols, *more

    def identity(self) -> dict[str, Any]:
        """A flat dictionary that is equal for two requests exactly when they ask for the same design.

        Saved sweeps and checkpoints are found by them, so a field that was added after format 1 is left out while it
        has its default, and a network leaves out the parts that follow from its stations.
        """
        fields = {k: v for k, v in field_values(self.scenario).items() if v is not None or k not in LATER_FIELDS}
        for name, usual in (("oversampling", 1), ("in_step", False)):
            if fields[name] == usual:
                del fields[name]
        if (network := self.scenario.network) is not None:
            fields["network"] = Network(network.stations, network.coupling_db)
            if network.model is not None:
                own = echo_ranges(self.scenario)
                fields["links"] = [x for x in self.scenario.links or () if not is_echo(x) or (x.delay, x.shift) != own]
        waveform = {f"waveform.{name}": value for name, value in describe(self.options.waveform).items()}
        own_fdss = self.settings["fdss"] == "given" or (self.optimizes_fdss and self.init_sequences is not None)
        return fields | waveform | dict(self.settings) | ({"fdss values": self.fdss} if own_fdss else {})

    @property
    def count(self) -> int:
        """The number of runs, of which the best is kept."""
        return int(self.options.starts * self.restarts)

    @property
    def design_bytes(self) -> float:
        """The optimiser's memory for each run."""
        share = self.pulse_symbols / self.scenario.symbols or 1.0
        return _BYTES_PER_ELEMENT * share * math.prod(sequence_shape(self.options.waveform, self.scenario))

    @property
    def optimizes_fdss(self) -> bool:
        return bool(self.settings["fdss"] == "optimize")

    @property
    def has_fixed_spectrum(self) -> bool:
        return self.options.waveform.name == "cp-ofdm" and self.options.sequence != "free" and not self.optimizes_fdss

    def runs(self) -> list["Request"]:
        seeds = [self.with_options(seed=self.options.seed + start, starts=1) for start in range(self.options.starts)]
        starts = [*[None] * (self.restarts - 1), self.last_start]
        return [
            replace(each, restarts=1, restart=self.restart + n, last_start=start)
            for each in seeds
            for n, start in enumerate(starts)
        ]

    def start(self) -> Candidate:
        options = self.options
        if self.last_start is not None:
            return self.last_start
        if self.init_sequences is not None:
            return Candidate(self.init_sequences, self.fdss)
        if options.init == "random" and options.method is None:
            start = schroeder_start if self.objective == "papr" and options.cpsl_limit_db is None else random_start
            return Candidate(start(self.scenario, options.waveform, options.seed, self.restart), self.fdss)
        return Candidate(named_start(options.init, self.scenario, options.waveform, options.seed), self.fdss)


def _check_together(options: SimpleNamespace, scenario: Scenario) -> None:
    """Refuses options that contradict each other or the scenario."""
    for limit in (APSL, CPSL):
        if getattr(options, limit.name) is not None and options.apsl_weight is not DEFAULT_WEIGHT:
            raise ValueError(
                f"apsl_weight does not apply together with {limit.name}, which decides the weight; give only one"
            )
    paired = scenario.groups > 1 or options.existing is not None
    has_cross_af = paired if scenario.links is None else not all(map(is_echo, scenario.links))
    if options.cpsl_limit_db is not None and not has_cross_af:
        raise ValueError(
            "cpsl_limit_db does not apply to a scenario with no cross-AF: groups=1 without existing, "
            "or links that join no two groups"
        )
    discrete, integrated = options.sequence == "discrete", options.sidelobes == "integrated"
    if not discrete and options.phases not in (None, DEFAULT_PHASES):
        raise ValueError(f"phases={options.phases} applies only to sequence='discrete', not {options.sequence!r}")
    if discrete and options.phases is None:
        raise TypeError("phases must be an integer, not None")
    if options.method and options.effort != "standard":
        raise ValueError(
            f"effort={options.effort!r} applies only to method='auto'; use AWSGNet(steps=...) to set the length"
        )
    check_groups(scenario, len(options.existing.grid) if options.existing else 0)
    if integrated and (scenario.links is not None or options.method):
        raise ValueError("sidelobes='integrated' is defined without links, and for method='auto'")
    if discrete and (options.terms or (integrated and not scenario.pulse_length)):
        raise ValueError(
            "discrete sequences are searched symbol by symbol on the peak levels alone, so they take neither terms nor "
            "sidelobes='integrated'; use sequence='unimodular'"
        )


def _check_lowest_papr(options: SimpleNamespace) -> None:
    unused = {
        "apsl_weight": options.apsl_weight is not DEFAULT_WEIGHT,
        "sidelobes='integrated'": options.sidelobes == "integrated",
        "sidelobe_mask_db": options.sidelobe_mask_db is not None,
        "method='awsgnet'": options.method is not None,
    }
    for name in (name for name, given in unused.items() if given):
        raise ValueError(f"{name} does not apply with papr_limit_db='lowest', which minimises the PAPR alone")


def _resolve_for_pulse(options: SimpleNamespace) -> None:
    """A pulse code is DFT-s-OFDM whose sequence is padded with zeros. Nothing else may spread its chips."""
    if options.waveform is None:
        options.waveform = Waveform("dft-s-ofdm")
    unfit = {
        f"the waveform {options.waveform.name}": options.waveform.name != "dft-s-ofdm",
        "fdss": options.fdss is not None,
        "a limit on the spectrum": any(
            getattr(options, x.name) is not None for x in LIMITS if x not in (PAPR, APSL, CPSL)
        ),
        "papr_limit_db='lowest'": options.papr_limit_db == LOWEST,
    }
    for name in (name for name, given in unfit.items() if given):
        raise ValueError(f"{name} does not apply to a pulse code, whose chips are its samples")


def _shaping(fdss: object, init: object, scenario: Scenario) -> NDArray[Any]:
    if not isinstance(fdss, str) or fdss == "rrc":
        return fixed_shaping(fdss, scenario)
    if isinstance(init, Design) and init.fdss.shape == (scenario.subcarriers,):
        return init.fdss
    return fixed_shaping(None, scenario)


def _was_optimized_for(init: Design, request: Request) -> bool:
    """Whether `init` was optimised for the same objective and limits, and this request leaves its grid as it is."""
    then, now, sequences = init.settings, request.settings, request.start().sequences
    demands = ["sidelobe_mask_db", "existing", "apsl_weight", *(limit.name for limit in LIMITS if limit is not PAPR)]
    same = all(then.get(name) == now.get(name) for name in ("sidelobes", "terms")) and all(
        np.array_equal(then.get(name, ""), now.get(name, "")) for name in demands
    )
    limits = [
        math.inf if limit is None else -1 if limit == LOWEST else limit
        for limit in (then.get(PAPR.name), now[PAPR.name])
    ]
    if request.options.sequence != "free":
        sequences = np.exp(1j * np.angle(sequences))
    grid = from_sequences(request.scenario, request.options.waveform, sequences, request.fdss).grid
    scale = np.linalg.norm(init.grid) / (np.linalg.norm(grid) + 1e-300)
    unchanged = np.allclose(grid * scale, init.grid, atol=1e-6 * np.abs(init.grid).max())
    return same and unchanged and init.scenario == request.scenario and max(limits) <= min(limits) + _WARM_PAPR_DB


def _with_start(request: Request) -> Request:
    scenario, waveform, init = request.scenario, request.options.waveform, request.options.init
    if isinstance(init, str):
        return replace(request, start_kind="random" if init == "random" else "given")
    given = given_start(init, scenario, waveform, request.fdss)
    if not (spreading(waveform, scenario).forward(given) * request.fdss).any(axis=(1, 2)).all():
        raise ValueError("init leaves a group silent under this waveform; every group needs energy in the band")
    optimized = isinstance(init, Design) and "method" in init.settings and not init.interrupted
    name = "optimized" if optimized else "given"
    settings = {**request.settings, "init": name, "init_sequences": given}
    request = replace(request.with_options(init=name), init_sequences=given, settings=settings)
    return replace(request, start_kind="optimized" if optimized and _was_optimized_for(init, request) else "given")


def _with_notch_notice(request: Request) -> Request:
    weights = np.abs(request.fdss)
    weak = (weights > 0) & (weights < 10 ** (-_NOTCH_DB / 20) * np.median(weights[weights > 0]))
    if request.settings["fdss"] != "given" or request.options.sequence != "free" or not weak.any():
        return request
    return request.with_notice(
        f"free sequences undo the notch in fdss, so its {weak.sum()} weak subcarrier(s) may get full power. To keep "
        "the notch, set them to exactly 0, leave them out of subcarrier_indices, or use unimodular cp-ofdm"
    )


def _with_main_lobe(request: Request) -> Request:
    if math.isinf(limit := request.limit_db(APSL)) or request.scenario.pulse_length:
        return request
    fixed = request.has_fixed_spectrum
    scenario = scenario_for_limit(request.scenario, limit, np.abs(request.fdss) ** 2 if fixed else None)
    if scenario is request.scenario:
        return request
    before, after = sidelobes_from(request.scenario), sidelobes_from(scenario)
    notice = (
        f"apsl_limit_db={limit:g} needs a main lobe {after / before:.2g} times as wide, so sidelobe_start is {after:g} "
        f"and not {before:.3g}. Set sidelobe_start in the scenario to choose it yourself"
    )
    notice += ". This spectrum is fixed, so a range_window or fdss='optimize' would need a far narrower lobe" * fixed
    return replace(request, scenario=scenario).with_notice(notice)


def _with_restarts(request: Request) -> Request:
    s, options = request.scenario, request.options
    staged = options.method is None and not options.phases and request.start_kind == "random"
    pilots = s.groups * s.symbols * s.subcarriers * (1 if s.links is None else 2)
    small = pilots <= _SMALL_PILOTS and (s.groups > 1 or options.existing is not None)
    samples = s.groups * s.symbols * s.fft_size
    if request.objective == "papr":
        wanted = samples <= _SMALL_ENVELOPE
    elif request.objective == "joint":
        wanted = samples <= (_SMALL_CODE_SET if s.groups > 1 and options.sidelobes == "peak" else _SMALL_CODE)
    else:
        wanted = small and request.limits_a_level
    return replace(request, restarts=_RESTARTS) if staged and wanted else request


def make_request(
    scenario: Scenario, values: Mapping[str, Any], stored: Callable[[Mapping[str, Any]], dict[str, Any]]
) -> Request:
    """From options that have each passed their own check. `stored` gives the settings to record of them."""
    options = SimpleNamespace(**values)
    if scenario.pulse_length:
        _resolve_for_pulse(options)
    options.waveform = options.waveform or Waveform(str(DEFAULT_WAVEFORM))
    if options.papr_limit_db == LOWEST:
        _check_lowest_papr(options)
    elements = math.prod(sequence_shape(options.waveform, scenario))
    _core.require_memory(16.0 * elements + 16.0 * scenario.fft_size, "this design")
    masked = Objective(sidelobe_mask_db=options.sidelobe_mask_db)
    shared_objective(masked, scenario)  # which checks the mask's length
    if options.existing is not None:
        scenario, options.existing = checked_existing(options.existing, scenario)
    _check_together(options, scenario)
    unweighted = options.apsl_weight is DEFAULT_WEIGHT and (scenario.pulse_length or options.papr_limit_db == LOWEST)
    options.apsl_weight = float(options.apsl_weight)
    options.phases = options.phases if options.sequence == "discrete" else None
    fdss, mask_db = _shaping(options.fdss, options.init, scenario), tuple(mask_values(masked, scenario))
    request = Request(scenario, options, fdss, mask_db=mask_db)
    request = replace(
        request,
        settings=stored(vars(options) | ({"apsl_weight": None} if unweighted or request.limits_a_level else {})),
    )
    options.phases = 2 if options.phases == PI2_BPSK else options.phases
    for limit in LIMITS:
        if getattr(options, limit.name) is not None:
            limit.check_request(request)
    if scenario.pulse_length and options.sequence != "free":  # chips of one amplitude meet every limit
        request = request.with_options(papr_limit_db=None)
    return with_repetition(_with_restarts(_with_start(_with_notch_notice(_with_main_lobe(request)))))
