"""`optimize`, whose signature declares every option of a design."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._backend.devices import arrays_on, check_threads, choose_device, with_fallback
from .._backend.plan import Objective
from .._design.design import Design, score
from .._limits.aclr import ACLR
from .._limits.levels import APSL, CPSL
from .._limits.notches import NOTCHES
from .._limits.papr import PAPR
from .._options import Option, checked_values, declared_options, stored_settings
from .._progress import scoring_shown, wants_bar
from .._scenario.scenario import Scenario, or_reference
from .._signal.waveform import PI2_BPSK, RECIPES, Waveform, as_waveform
from .awsgnet import AWSGNet
from .driver import Callback
from .notices import warn_after, warn_before
from .request import DEFAULT_PHASES, DEFAULT_WAVEFORM, DEFAULT_WEIGHT, Request, make_request
from .running import run
from .starts import STARTS
from .terms import Term, checked_terms

_MAX_PHASES = 65536  # single precision cannot tell finer steps apart
_MAX_STARTS = 65536


def _one_of(*names: str) -> Callable[[str, Any], str]:
    return partial(_checks.choice, options=names)


def _name_or_value(names: Iterable[str]) -> Callable[[str, Any], Any]:
    """A value that is not a name is checked later, against the scenario."""
    return lambda name, value: _checks.choice(name, value, names) if isinstance(value, str) else value


def _count(name: str, value: object, least: int, most: int, instead: str) -> int:
    if (count := _checks.integer(name, value, least)) > most:
        raise ValueError(f"{name} must be at most {most}, not {count}; use {instead}")
    return count


def _phases(name: str, value: Any) -> int | str | None:
    if isinstance(value, str):
        if value.lower() != PI2_BPSK:
            raise TypeError(f"{name} must be an integer or {PI2_BPSK!r}, not {_checks.brief(value)}")
        return PI2_BPSK
    return None if value is None else _count(name, value, 2, _MAX_PHASES, "sequence='unimodular'")


def _weight(name: str, value: Any) -> float:
    return DEFAULT_WEIGHT if value is None or value is DEFAULT_WEIGHT else Objective(apsl_weight=value).apsl_weight


def _mask(name: str, value: Any) -> Any:
    mask = Objective(sidelobe_mask_db=value).sidelobe_mask_db
    return mask if isinstance(mask, str) else np.array(mask)


def _method(name: str, value: object) -> AWSGNet | None:
    """None stands for "auto"."""
    if isinstance(value, AWSGNet):
        return value
    return None if _checks.choice(name, value, ["auto", "awsgnet"]) == "auto" else AWSGNet()


# The options whose declarations are too long for the signature.
_WAVEFORM = Option(
    lambda _, value: None if value is DEFAULT_WAVEFORM else as_waveform(value),
    stored_as=lambda _: {},  # a design has its waveform beside its settings
    flag="text",
    flag_help=", ".join(RECIPES),
)
_PHASES = Option(_phases, always_stored=True, flag_help=f"The size of the discrete alphabet, or {PI2_BPSK}")
_FDSS = Option(
    _name_or_value(["optimize", "rrc"]),
    stored_as=lambda fdss: {"fdss": fdss if fdss is None or isinstance(fdss, str) else "given"},
    always_stored=True,
    flag="values",
    flag_help="optimize, rrc, or M values in a list or a text file",
)
_MASK = Option(_mask, always_stored=True, flag="values", flag_help="sloped, or N//2 + 1 values in a list or a file")
_EXISTING = Option(
    lambda _, value: value,
    stored_as=lambda existing: (
        {"existing": existing.grid} | ({} if existing.bins is None else {"existing_bins": existing.bins})
    ),
    flag="file",
    flag_help="a design or a grid in a file: the groups that are already being transmitted",
)
_TERMS = Option(
    checked_terms, lambda terms: {"terms": [{"name": term.name, "weight": term.weight} for term in terms]}, flag=None
)
_METHOD = Option(
    _method,
    stored_as=lambda awsgnet: {"method": "awsgnet" if awsgnet else "auto", "awsgnet": awsgnet and asdict(awsgnet)},
    always_stored=True,
    flag="text",
    flag_help="auto or awsgnet",
)
_INIT = Option(_name_or_value(STARTS), always_stored=True, flag="text", flag_help=f"{', '.join(STARTS)}, or a file")
_STARTS = Option(partial(_count, least=1, most=_MAX_STARTS, instead="a sweep over seed for more"))


def optimize(
    scenario: Scenario | None = None,
    *,
    waveform: Annotated[str | Waveform, _WAVEFORM] = DEFAULT_WAVEFORM,
    sequence: Annotated[str, Option(_one_of("free", "unimodular", "discrete"), always_stored=True)] = "unimodular",
    phases: Annotated[int | str, _PHASES] = DEFAULT_PHASES,
    fdss: Annotated[str | ArrayLike | None, _FDSS] = None,
    papr_limit_db: Annotated[float | str | None, PAPR] = 2.0,
    apsl_weight: Annotated[float, Option(_weight, always_stored=True, per_design=True)] = DEFAULT_WEIGHT,
    apsl_limit_db: Annotated[float | None, APSL] = None,
    cpsl_limit_db: Annotated[float | None, CPSL] = None,
    aclr_limit_db: Annotated[float | None, ACLR] = None,
    notches: Annotated[Sequence[tuple[float, float, float]] | None, NOTCHES] = None,
    sidelobe_mask_db: Annotated[str | ArrayLike | None, _MASK] = None,
    existing: Annotated[Design | ArrayLike | None, _EXISTING] = None,
    repeat_pulses: Annotated[bool | None, Option(_checks.boolean)] = None,
    sidelobes: Annotated[str, Option(_one_of("peak", "integrated"))] = "peak",
    terms: Annotated[Sequence[Term], _TERMS] = (),
    method: Annotated[str | AWSGNet, _METHOD] = "auto",
    effort: Annotated[str, Option(_one_of("quick", "standard", "thorough"), always_stored=True)] = "standard",
    init: Annotated[str | Design | ArrayLike, _INIT] = "random",
    seed: Annotated[int, Option(partial(_checks.integer, least=0), always_stored=True, per_design=True)] = 0,
    starts: Annotated[int, _STARTS] = 1,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Design:
    """Designs a set of sequences with low sidelobes and low interference, within a limit on the PAPR.

    With no limit on a level it minimises w·APSL + (1 − w)·CPSL, in dB. With one limit it meets that limit and minimises
    the other level. With both it makes the smaller of the two margins as large as it can. If the scenario has links,
    the levels are those of the asynchronous arrivals that the links describe.

    Args:
        scenario: The sizes, the pilot pattern and the receiver. By default the reference scenario.
        waveform: A name or a `Waveform`.
        sequence: "free", "unimodular" or "discrete".
        phases: For discrete sequences, the size of the alphabet exp(j(2i + 1)π/phases), or "pi/2-bpsk" for NR's
            π/2-BPSK (TS 38.211 5.1.1) along each row of the sequences.
        fdss: The spectral shaping: None, "optimize", "rrc", or M values.
        papr_limit_db: The highest PAPR allowed, of a symbol and of the frame; None for no limit; or "lowest". That
            minimises the PAPR, and the levels then count only if they have limits.
        apsl_weight: The APSL's weight w, from 0 to 1. It cannot be given together with a limit on a level.
        apsl_limit_db: The highest APSL allowed. If the limit needs a wider main lobe and the scenario leaves
            `sidelobe_start` unset, a wider one is chosen, reported in a warning and recorded in `design.scenario`.
        cpsl_limit_db: The highest CPSL allowed, against the existing groups too.
        aclr_limit_db: The lowest ACLR allowed, such as the 45 dB that a base station needs.
        notches: Bands that the transmitted signal must keep out of, each as (low, high, depth_db). The edges are in
            hertz from the band's centre, inside the band or outside it. Not for discrete sequences.
        sidelobe_mask_db: None, "sloped", or N//2 + 1 values; see `Objective`. `apsl_limit_db` applies to the APSL
            without the mask.
        existing: A `Design` or an (E, K, M) grid: groups that are already being transmitted and do not change. The CPSL
            that is minimised then includes each new group's cross-AF with each of them.
        repeat_pulses: Whether each group repeats one pulse under a code of signs, as it does by default with 16 or
            more equal pulses. The groups of one site share a code. A receiver can then reject the
            neighbours, whatever distortion their radios add.
        sidelobes: "peak", or "integrated" to minimise the two ISLs in place of the APSL and the CPSL. A limit on a
            level still applies to its peak. The ISL is defined only without links.
        terms: A list of `Term`, which are added to what is minimised. Not for discrete sequences.
        method: "auto", "awsgnet" or an `AWSGNet`.
        effort: "quick", "standard" or "thorough", for the "auto" method.
        init: "random", "zc", "gold", "frank", "chirp", a `Design`, or sequences of shape (D, ⌊K/β⌋, ⌊M/α⌋).
        seed: The same seed gives the same design on one machine and build, whatever the number of threads.
        starts: Runs this many seeds together, from `seed` up, and keeps the best.
        device: "cpu", "cuda", "cuda:1", or "auto" for a GPU if one is ready and the problem is large enough. If
            that GPU fails, "auto" warns and starts again on the CPU, from the checkpoint if there is one.
        threads: By default all the cores that the process may use.
        progress: Whether to show a bar. By default, only in a terminal or a notebook.
        callback: Called after each step with a record of step, loss, apsl_db, cpsl_db, papr_db and fraction.
            Returning True ends the run.
        checkpoint: A file that is updated every few seconds. If it exists, the run resumes from it.

    Returns:
        The design. If a limit was missed, it is the best that was found, `feasible` is false, and a warning says by
        how much. After Ctrl-C it is the best so far, with `interrupted` set and a warning.

    Raises:
        ValueError: If an argument is out of range, or a proven bound rules the APSL's limit out.
        TypeError: If an argument has the wrong type.
        MemoryError: If the problem cannot fit, with the estimate.

    Examples:
        >>> scenario = gofdm.Scenario(groups=4, subcarriers=48, fft_size=256, sidelobe_start=9)
        >>> design = gofdm.optimize(scenario, apsl_limit_db=-30, papr_limit_db=3)
        >>> design.feasible, design.metrics.apsl_db <= -30, design.grid.shape
        (True, True, (4, 4, 48))
    """
    return carry_out(request_for(scenario, locals()), run, device, threads, progress, callback, checkpoint)


def carry_out(
    request: Request,
    runner: Callable[..., list[Design]],
    device: str,
    threads: int | None,
    progress: bool | None,
    callback: Callback | None,
    checkpoint: str | os.PathLike[str] | None,
) -> Design:
    """Runs a request where and how the user asked, scores its design and gives the warnings. `runner` is like `run`."""
    threads, bar = check_threads(threads), wants_bar(progress)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, not {_checks.brief(callback)}")
    store = None
    if checkpoint is not None:
        from .._io.checkpoints import CheckpointFile

        store = CheckpointFile(checkpoint, request)
    index = choose_device(device, request.scenario, request.count, need_cupy=True)
    warn_before([request])
    (design,) = with_fallback(lambda on: runner([request], arrays_on(on), threads, bar, callback, store), index, device)
    if design.interrupted:
        return design
    try:
        with scoring_shown(bar):
            with_fallback(partial(score, design, threads), index, device)
    except KeyboardInterrupt:  # scoring a large design takes minutes, and interrupting it must not lose the design
        _checks.warn("interrupted; the design is complete, and its metrics are computed when asked for")
        return replace(design, interrupted=True)
    warn_after(request, design, threads)
    return design


def optimize_pulse(
    length: int,
    groups: int = 1,
    max_lag: int | None = None,
    sidelobes: str = "peak",
    init: str | Design | ArrayLike = "random",
    **options: Any,
) -> Design:
    """Designs pulse codes with low aperiodic correlations. It is `optimize` on `Scenario.for_pulse`.

    It minimises the highest sidelobe of all the auto- and cross-correlations, or their total energy. With `apsl_weight`
    or a limit on a level, it trades the two kinds as `optimize` does. The PAPR counts the chips alone.

    Args:
        length: The number of chips in each code.
        groups: The number of codes.
        max_lag: The largest lag that counts, in chips. By default all do.
        sidelobes: "peak" or "integrated".
        init: As for `optimize`. A single long code reaches far lower sidelobes from "frank" or "chirp" than from a
            random start. Chips may be given as (length,) or (groups, length).
        **options: The other arguments of `optimize`, such as `sequence`, `phases`, `effort`, `seed` and `device`.

    Returns:
        The design, whose `sequences[:, 0]` are the chips. Its levels are in dB below the peak of `length`.

    Raises:
        ValueError: If an argument is out of range, or does not apply to a pulse code.

    Examples:
        >>> chips = gofdm.optimize_pulse(100, init="frank").sequences[0, 0]
        >>> bool(abs(np.correlate(chips, chips, "full")[:99]).max() < 1.5)
        True
    """
    scenario = Scenario.for_pulse(length, groups, max_lag)
    if not isinstance(init, str | Design) and (chips := _checks.numeric_array("init", init)).ndim in (1, 2):
        init = np.atleast_2d(chips)[:, None]
    return optimize(scenario, sidelobes=sidelobes, init=init, **options)


DESIGN_OPTIONS = declared_options(optimize)


def request_for(scenario: Scenario | None, given: Mapping[str, Any]) -> Request:
    """Checks the options of `optimize` among `given`, each alone and then together. Other names are ignored."""
    scenario, values = or_reference(scenario), checked_values(DESIGN_OPTIONS, given)
    return make_request(scenario, values, partial(stored_settings, DESIGN_OPTIONS))
