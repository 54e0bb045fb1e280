"""The arguments of `optimize` that shape a design, and their checks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._backend.plan import Objective, mask_values, shared_objective
from .._design.design import Design, from_sequences
from .._scenario.existing import check_groups
from .._scenario.links import is_echo
from .._scenario.patterns import sidelobes_from
from .._scenario.scenario import Scenario, or_reference
from .._signal.waveform import as_waveform, fixed_shaping, sequence_shape, spreading
from .awsgnet import AWSGNet
from .existing import checked_existing
from .main_lobe import scenario_for_limit
from .problem import EFFORTS, SEQUENCES
from .pulses import with_repetition
from .request import Limits, Request
from .starts import STARTS, given_start
from .terms import checked_terms

METHODS = ("auto", "awsgnet")
DEFAULT_PHASES = 4
_MOST_PHASES = 65536  # single precision cannot tell finer steps apart
_MOST_STARTS = 65536
# Under a limit on a level, a small design ends either far below a random grid's mean level or hardly below it, and
# which depends on its start. Up to this many pilots in all, a few more runs in the same batch cost little.
# Links make each run dearer, and halve that number.
_SMALL_PILOTS, _RESTARTS = 2048, 4
_LOWEST_LIMIT_DB = -120.0  # the optimisers work in single precision
_WARM_PAPR_DB = 0.25  # a start whose PAPR limit differed by more than this needs the early stages again
_NOTCH_DB = 10.0  # under the middle subcarrier; the edge of a usual pulse shape is not meant as a notch


DEFAULT_WEIGHT: float = _checks.unset(0.5)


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


def _level_limits(given: dict[str, Any], apsl_weight: object, has_cross_af: bool) -> dict[str, float]:
    limits = {name: _checks.number(name, value) for name, value in given.items() if value is not None}
    for name, value in limits.items():
        if value >= 0:
            raise ValueError(
                f"{name} is in dB below the main lobe, so it must be negative, such as {-abs(value) or -30:g}"
            )
        if value < _LOWEST_LIMIT_DB:
            raise ValueError(
                f"{name} must be at least {_LOWEST_LIMIT_DB:g}, where single precision ends, not {value:g}"
            )
        if apsl_weight is not None and not isinstance(apsl_weight, _checks.Unset):
            raise ValueError(
                f"apsl_weight does not apply together with {name}, which decides the weight; give only one"
            )
    if "cpsl_limit_db" in limits and not has_cross_af:
        raise ValueError(
            "cpsl_limit_db does not apply to a scenario with no cross-AF: groups=1 without existing, "
            "or links that join no two groups"
        )
    return limits


def _aclr_limit(value: object) -> float:
    if not 0 < (limit := _checks.number("aclr_limit_db", value)) <= -_LOWEST_LIMIT_DB:
        raise ValueError(
            f"aclr_limit_db is how far the adjacent band must lie below the band, "
            f"so it is from 0 to {-_LOWEST_LIMIT_DB:g}, "
            f"such as 45, and not {limit:g}"
        )
    return limit


def _was_optimized_for(init: Design, request: Request) -> bool:
    """Whether a start's grid is already what this request would make of it, and was optimised for these demands."""
    then, now, sequences = init.settings, request.settings(), request.start().sequences
    demands = "sidelobe_mask_db", "existing", "apsl_weight", "aclr_limit_db", "apsl_limit_db", "cpsl_limit_db"
    same = all(then.get(name) == now.get(name) for name in ("sidelobes", "terms")) and all(
        np.array_equal(then.get(name, ""), now.get(name, "")) for name in demands
    )
    limits = [math.inf if limit is None else limit for limit in (then.get("papr_limit_db"), now["papr_limit_db"])]
    if request.sequence != "free":
        sequences = np.exp(1j * np.angle(sequences))
    grid = from_sequences(request.scenario, request.waveform, sequences, request.fdss).grid
    scale = np.linalg.norm(init.grid) / (np.linalg.norm(grid) + 1e-300)
    unchanged = np.allclose(grid * scale, init.grid, atol=1e-6 * np.abs(init.grid).max())
    return same and unchanged and init.scenario == request.scenario and max(limits) <= min(limits) + _WARM_PAPR_DB


def _with_start(request: Request, init: object) -> Request:
    scenario, waveform = request.scenario, request.waveform
    if isinstance(init, str):
        name = _checks.choice("init", init, STARTS)
        return replace(request, init=name, start_kind="random" if name == "random" else "given")
    given = given_start(init, scenario, waveform, request.fdss)
    if not (spreading(waveform, scenario).forward(given) * request.fdss).any(axis=(1, 2)).all():
        raise ValueError("init leaves a group silent under this waveform; every group needs energy in the band")
    optimized = isinstance(init, Design) and "method" in init.settings and not init.interrupted
    request = replace(request, init="optimized" if optimized else "given", init_sequences=given)
    warm = optimized and isinstance(init, Design) and _was_optimized_for(init, request)
    return replace(request, start_kind="optimized" if warm else "given")


def _with_notch(request: Request) -> Request:
    weights = np.abs(request.fdss)
    weak = (weights > 0) & (weights < 10 ** (-_NOTCH_DB / 20) * np.median(weights[weights > 0]))
    if request.shaping != "given" or request.sequence != "free" or not weak.any():
        return request
    notice = (
        f"free sequences undo the notch in fdss, so its {weak.sum()} weak subcarrier(s) may get full power. To keep "
        "the notch, set them to exactly 0, leave them out of subcarrier_indices, or use unimodular cp-ofdm"
    )
    return replace(request, notices=(*request.notices, notice))


def _with_main_lobe(request: Request) -> Request:
    if math.isinf(limit := request.limits.apsl_limit_db):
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
    return replace(request, scenario=scenario, notices=(notice,))


def _with_restarts(request: Request) -> Request:
    s, staged = request.scenario, request.awsgnet is None and not request.phases and request.start_kind == "random"
    pilots = s.groups * s.symbols * s.subcarriers * (1 if s.links is None else 2)
    small = pilots <= _SMALL_PILOTS and (s.groups > 1 or request.existing is not None)
    return replace(request, restarts=_RESTARTS) if staged and small and request.limits.on_a_level else request


def make_request(
    scenario: object,
    *,
    waveform: Any,
    sequence: object,
    phases: object,
    fdss: object,
    papr_limit_db: Any,
    apsl_weight: Any,
    apsl_limit_db: object,
    cpsl_limit_db: object,
    aclr_limit_db: object,
    sidelobe_mask_db: Any,
    existing: object,
    repeat_pulses: object,
    sidelobes: object,
    terms: object,
    method: object,
    effort: Any,
    init: object,
    seed: object,
    starts: object,
) -> Request:
    """From the arguments of `optimize` that shape a design, as the user gave them."""
    scenario, waveform = or_reference(scenario), as_waveform(waveform)
    _core.require_memory(16.0 * math.prod(sequence_shape(waveform, scenario)) + 16.0 * scenario.fft_size, "this design")
    weight = DEFAULT_WEIGHT if apsl_weight is None else apsl_weight
    objective = Objective(apsl_weight=weight, papr_limit_db=papr_limit_db, sidelobe_mask_db=sidelobe_mask_db)
    shared_objective(objective, scenario)
    on_air = None
    if existing is not None:
        scenario, on_air = checked_existing(existing, scenario)
    paired = scenario.groups > 1 or existing is not None
    has_cross_af = paired if scenario.links is None else not all(map(is_echo, scenario.links))
    limits = _level_limits({"apsl_limit_db": apsl_limit_db, "cpsl_limit_db": cpsl_limit_db}, apsl_weight, has_cross_af)
    if objective.papr_limit_db is not None:
        limits["papr_limit_db"] = objective.papr_limit_db
    if aclr_limit_db is not None:
        limits["aclr_limit_db"] = _aclr_limit(aclr_limit_db)
    if (count := _checks.integer("starts", starts, 1)) > _MOST_STARTS:
        raise ValueError(f"starts must be at most {_MOST_STARTS}, not {count}; use a sweep over seed for more")
    mask = objective.sidelobe_mask_db
    request = Request(
        scenario,
        waveform,
        fdss=_shaping(fdss, init, scenario),
        shaping=fdss if fdss is None or isinstance(fdss, str) else "given",
        sequence=_checks.choice("sequence", sequence, SEQUENCES),
        phases=_phases(phases, sequence),
        limits=Limits(**limits),
        apsl_weight=objective.apsl_weight,
        mask=mask if mask is None or isinstance(mask, str) else np.array(mask),
        mask_db=tuple(mask_values(objective, scenario)),
        existing=on_air,
        repeat_pulses=None if repeat_pulses is None else _checks.boolean("repeat_pulses", repeat_pulses),
        sidelobes=_checks.choice("sidelobes", sidelobes, ["peak", "integrated"]),
        terms=checked_terms(() if terms is None else terms),
        effort=_checks.choice("effort", effort, EFFORTS),
        awsgnet=_awsgnet(method, effort),
        seed=_checks.integer("seed", seed, 0),
        starts=count,
    )
    check_groups(scenario, len(request.existing.grid) if request.existing else 0)
    if request.sidelobes == "integrated" and (scenario.links is not None or request.awsgnet):
        raise ValueError("sidelobes='integrated' is defined without links, and for method='auto'")
    if request.phases and (request.terms or request.sidelobes == "integrated"):
        raise ValueError(
            "discrete sequences are searched symbol by symbol on the peak levels alone, so they take neither terms nor "
            "sidelobes='integrated'; use sequence='unimodular'"
        )
    return with_repetition(_with_restarts(_with_start(_with_notch(_with_main_lobe(request)), init)))
