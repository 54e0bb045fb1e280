"""`optimize_filter`: mismatched receive filters for pilots that may not change.

The filters take the place of the sequences in the staged method of `optimize`, on a plan that holds the pilots fixed.
Those that lose at most a given SNR form an ellipsoid around the matched filter, and the chain never leaves it. So that
limit needs no penalty, and holds at every step.
"""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._backend.arrays import Arrays
from .._design.design import Design
from .._limits.levels import APSL, CPSL
from .._limits.term import ROUNDING_DB, Stage
from .._options import Option, checked_values, declared_options
from .._scenario.existing import existing_of
from .._scenario.geometry import last_delay, limits_delay, positions
from .._scenario.links import Link, is_echo
from .._scenario.patterns import receiver_weights
from .._scenario.scenario import Scenario, sample_rate, symbol_starts
from .._signal.codes import factors, is_long, pulse_symbols
from .chain import Chain, Constraint
from .driver import Callback, drive
from .optimize import DESIGN_OPTIONS, carry_out, request_for
from .problem import Problem
from .pulses import Repetition
from .request import DEFAULT_WEIGHT, Request
from .staged import Staged

if TYPE_CHECKING:
    from .._io.checkpoints import CheckpointFile

# A filter is zero where its pilot or the window is below this share of the largest. The receiver divides by both.
_NEGLIGIBLE = 1e-6
_MAX_LOSS_DB = 40.0  # a filter that loses more hardly responds to its pilots in single precision
_LEAST_SPREAD = 1e-9  # of a direction, below which it only repeats the others, as time does for one symbol
_START_RADIUS = 0.97  # the gradient along the radius vanishes on the surface, so a start stays this far inside
# A filter soon fits the sampled arrivals better than those between them. So links are sampled at these densities before
# the last stage and from then on, where half as many hid up to 2 dB of the CPSL.
_LINK_DENSITIES = 2.0, 16.0
# The map is linear in the filter, so a deep level converges under a high norm too. Before the last stage, the norms are
# divided by at most this.
_MAX_NORM_DIVISOR = 2.0
# Points in a range cell. A filter's levels rise steeply just outside the zone, whose edge a coarser grid would move.
_ZONE_DELAYS = 10.0
_OF_THE_LEVELS = ("apsl_weight", APSL.name, CPSL.name, "sidelobe_mask_db", "sidelobes")  # which the filter's replace


class Ellipsoid(Constraint):
    """Each group's filters H that lose at most `loss_db`, and whose main lobe peaks at the echo's own delay and shift.

    With V = w·H and U the pilots at unit energy, V = U + Z for a Z at right angles to U, and the loss is 1 + |Z|². Z is
    also kept out of the two directions that would move the peak, which would bias every range and velocity. For a
    pulse that repeats, the window's sums over the repeats take the place of w and w².
    """

    kind, width = _core.Constraint.ellipsoid, 2

    def __init__(self, scenario: Scenario, grid: NDArray[np.complex128], loss_db: float, each: int) -> None:
        grid = grid / np.abs(grid).max(axis=(1, 2), keepdims=True)
        pulse, codes, _ = factors(grid, each)
        weights = np.broadcast_to(receiver_weights(scenario), grid.shape).reshape(len(grid), -1, *pulse.shape[1:])
        signal, noise = ((np.abs(codes[..., None, None]) ** 2 * weights**n).sum(axis=1) for n in (1, 2))
        used = (np.abs(pulse) > _NEGLIGIBLE) & (weights.max(axis=1) > _NEGLIGIBLE)
        self._scales = np.divide(1, np.sqrt(noise), out=np.zeros_like(noise), where=used)  # from V to H
        self._centre = pulse * signal * self._scales
        kept = _energy(self._centre) / _energy(grid)
        if (least_db := -10 * math.log10(max(kept.min(), 1e-30))) > loss_db - 2 * ROUNDING_DB:
            raise ValueError(
                f"loss_db includes the {least_db:.3g} dB that the scenario's windows lose whatever the filter is, so "
                f"it must be more than that, not {loss_db:g}"
            )
        self._centre /= np.sqrt(_energy(self._centre))
        self._radius = np.sqrt(kept * 10 ** ((loss_db - ROUNDING_DB) / 10) - 1)
        places, times = np.broadcast_to(positions(scenario), grid.shape)[:, :each], symbol_starts(scenario)[:each, None]
        turns = [np.ones(1), *(1j * (1 + axis / (axis.max() or 1)) for axis in (0 * times, places, times))]
        _, spreads, normals = np.linalg.svd(np.stack([_real(self._centre * turn) for turn in turns], axis=1), False)
        self._normals = normals * (spreads > _LEAST_SPREAD)[..., None] * _real(used * (1 + 1j))[:, None]
        axes = [_real(self._centre * self._scales), _real(self._radius * self._scales * (1 + 1j))]
        self.ellipsoids = np.concatenate([np.stack(axes, axis=1), self._normals], axis=1)

    def _projected(self, values: NDArray[Any]) -> NDArray[np.complex128]:
        flat = _real(values * (self._scales > 0))[..., None]
        flat = flat - self._normals.mT @ (self._normals @ flat)
        return np.ascontiguousarray(flat[..., 0]).view(np.complex128).reshape(values.shape)

    def encode(self, sequences: NDArray[Any]) -> NDArray[Any]:
        weighted = np.divide(sequences, self._scales, out=np.zeros_like(self._centre), where=self._scales > 0)
        offset = self._projected(weighted / np.sum(weighted * self._centre.conj(), axis=(1, 2), keepdims=True))
        offset /= np.maximum(self._radius, np.sqrt(_energy(offset)) / _START_RADIUS)
        return np.asarray(offset * math.sqrt(8 * offset[0].size) / (1 + np.sqrt(1 - _energy(offset)))).view(np.float64)

    def decode(self, parameters: NDArray[Any]) -> NDArray[Any]:
        offset = self._projected(parameters.view(np.complex128)) / math.sqrt(parameters[0].size)
        offset *= self._radius / (1 + _energy(offset) / 4)
        return np.asarray((self._centre + offset) * self._scales)


def _energy(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(np.sum(np.abs(values) ** 2, axis=(1, 2), keepdims=True))


def _real(values: NDArray[Any]) -> NDArray[np.float64]:
    """Each group's values as one row of real and imaginary parts."""
    return np.ascontiguousarray(values, np.complex128).reshape(len(values), -1).view(np.float64)


def _loss(name: str, value: object) -> float:
    if (loss_db := _checks.number(name, value)) <= 2 * ROUNDING_DB or loss_db > _MAX_LOSS_DB:
        raise ValueError(
            f"{name} is the SNR that the filter may lose, such as 1, so it must be above 0 and at most "
            f"{_MAX_LOSS_DB:g}, not {loss_db:g}"
        )
    return loss_db


def _as_in_optimize(name: str) -> Option:
    return DESIGN_OPTIONS[name].option


def optimize_filter(
    design: Design,
    loss_db: Annotated[float, Option(_loss)] = 1.0,
    *,
    apsl_limit_db: Annotated[float | None, APSL] = None,
    cpsl_limit_db: Annotated[float | None, CPSL] = None,
    apsl_weight: Annotated[float, _as_in_optimize("apsl_weight")] = DEFAULT_WEIGHT,
    sidelobe_mask_db: Annotated[str | ArrayLike | None, _as_in_optimize("sidelobe_mask_db")] = None,
    sidelobes: Annotated[str, _as_in_optimize("sidelobes")] = "peak",
    repeat_pulses: Annotated[bool | None, _as_in_optimize("repeat_pulses")] = None,
    effort: Annotated[str, _as_in_optimize("effort")] = "standard",
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Design:
    """Keeps a design's pilots, and gives each group's receiver a mismatched filter that lowers the APSL and the CPSL.

    The weight and the limits mean what they do in `optimize`. They replace those that the pilots were made with.

    Args:
        design: Any design, such as a baseline or one from `Design.from_grid`. A filter that it has is replaced.
        loss_db: The most SNR that a receiver may lose against the matched filter, its windows' share included.
        apsl_limit_db: The highest APSL allowed. If the limit needs a wider main lobe and the scenario leaves
            `sidelobe_start` unset, a wider one is chosen, as in `optimize`.
        cpsl_limit_db: The highest CPSL allowed.
        apsl_weight: The APSL's weight, from 0 to 1. It cannot be given together with a limit.
        sidelobe_mask_db: None, "sloped", or N//2 + 1 values; see `Objective`.
        sidelobes: "peak", or "integrated" to minimise the two ISLs. The ISL is defined only without links.
        repeat_pulses: Whether each filter repeats one pulse under its pilots' code, as it does by default if 16 or
            more pulses repeat. That is far quicker, but leaves the Doppler sidelobes to the `doppler_window`.
        effort: "quick", "standard" or "thorough".
        device: "cpu", "cuda", "cuda:1" or "auto".
        threads: By default all the cores that the process may use.
        progress: Whether to show a bar. By default, only in a terminal or a notebook.
        callback: Called after each step, as in `optimize`. Returning True ends the run.
        checkpoint: A file that is updated every few seconds. If it exists, the run resumes from it.

    Returns:
        A design with the same pilots, and with its `filter` and that filter's history. If a limit was missed,
        `feasible` is false and a warning says by how much. The loss of SNR always holds.

    Raises:
        ValueError: If an argument is out of range, or the windows lose more than `loss_db` whatever the filter is.
        TypeError: If an argument has the wrong type.

    Examples:
        >>> scenario = gofdm.Scenario(groups=2, subcarriers=48, fft_size=256, max_delay=24, sidelobe_start=8)
        >>> pilots = gofdm.baseline("cp-ofdm-gold", scenario)
        >>> better = gofdm.optimize_filter(pilots, loss_db=1)
        >>> better.metrics.window_loss_db <= 1, better.metrics.cpsl_db < pilots.metrics.cpsl_db - 20
        (True, True)
    """
    request = _request(_checks.instance("design", design, Design), checked_values(FILTER_OPTIONS, locals()))
    return carry_out(request, lambda *how: [_run(design, *how)], device, threads, progress, callback, checkpoint)


FILTER_OPTIONS = declared_options(optimize_filter)


def _repeated_symbols(design: Design, wanted: bool | None) -> int:
    """The symbols of the pulse that the filters repeat, or 0 if they do not."""
    each = pulse_symbols(design.scenario)
    repeats = each < design.scenario.symbols and factors(design.grid, each)[2]
    if wanted and not repeats:
        raise ValueError("repeat_pulses=True cannot be met: these pilots do not repeat one pulse")
    return each * (repeats and is_long(design.scenario) if wanted is None else wanted)


def _request(design: Design, values: Mapping[str, Any]) -> Request:
    """A request for free cp-ofdm sequences, which are the filters. They start from the matched one."""
    if design.scenario.pulse_length:
        raise ValueError("optimize_filter designs the filters of OFDM pilots, and not those of a pulse code")
    each, loss_db = _repeated_symbols(design, values["repeat_pulses"]), values["loss_db"]
    fixed = {"waveform": "cp-ofdm", "sequence": "free", "papr_limit_db": None, "repeat_pulses": None}
    request = request_for(design.scenario, {**values, **fixed, "existing": existing_of(design.settings)})
    return replace(
        request.with_options(loss_db=loss_db),
        settings={**request.settings, "loss_db": loss_db, "pilots": design.grid, "repeat_pulses": bool(each)},
        init_sequences=design.grid,
        start_kind="given",
        restarts=1,
        pulse_symbols=each,
        pilots=design.grid,
    )


def _with_echoes(scenario: Scenario) -> Scenario:
    """Gives each group that has no link to itself echoes from all of the zone that lies within the prefix.

    The APSL then counts only an echo at zero delay, whose map shows one side of the main lobe. That is enough for the
    matched filter, which is symmetric, but a mismatched one would move its sidelobes to the other side.
    """
    without = set(range(scenario.groups)) - {link.receiver for link in scenario.links or () if is_echo(link)}
    if scenario.links is None or not without:
        return scenario
    delay = 0.0, min(last_delay(scenario), scenario.cyclic_prefix) / sample_rate(scenario)
    return replace(scenario, links=[*scenario.links, *(Link(group, group, delay) for group in sorted(without))])


def _for_filters(scenario: Scenario, stage: Stage) -> Stage:
    last = stage.floor_position >= 1
    delay = max(stage.grids.delay, _ZONE_DELAYS * limits_delay(scenario))
    grids = stage.grids._replace(links=_LINK_DENSITIES[last], delay=delay)
    return stage._replace(grids=grids, max_norm_divisor=stage.max_norm_divisor if last else _MAX_NORM_DIVISOR)


def _settings(design: Design, request: Request) -> dict[str, Any]:
    kept = {name: value for name, value in design.settings.items() if name not in (*_OF_THE_LEVELS, "stopped_by")}
    levels = {name: value for name, value in request.settings.items() if name in _OF_THE_LEVELS}
    return kept | levels | {"filter": {name: request.settings[name] for name in ("loss_db", "effort", "repeat_pulses")}}


def _run(
    design: Design,
    requests: Sequence[Request],
    arrays: Arrays,
    threads: int | None,
    bar: bool,
    callback: Callback | None,
    store: "CheckpointFile | None",
) -> Design:
    request = (store and store.read()) or requests[0]
    if store:
        store.set_layout(request)
    s, grid = request.scenario, design.grid
    request = replace(request, scenario=_with_echoes(s))
    allowed = Ellipsoid(s, grid, request.options.loss_db, request.pulse_symbols or s.symbols)
    repetition = Repetition(request, arrays) if request.pulse_symbols else None
    problem = Problem([repetition.pulse(request) if repetition else request], arrays, threads)
    problem.fixed_papr_db = problem.scorer.envelope(problem.first.start().sequences).worst_papr_db
    (found,), (history,), stopped_by = drive(
        lambda: Staged(problem, Chain(problem, allowed), partial(_for_filters, s)), problem, bar, callback, store
    )
    history["papr_db"] = problem.fixed_papr_db
    if not len(history):  # Ctrl-C came before the first step, and the windows alone may lose too much
        found = found._replace(sequences=allowed.decode(allowed.encode(found.sequences)))
    filters = (repetition.frame(found) if repetition else found).sequences * (grid != 0)
    largest = np.abs(grid).max(axis=(1, 2), keepdims=True)
    weighted = receiver_weights(s) * grid.conj() / largest
    filters *= np.sum(weighted * grid, axis=(1, 2), keepdims=True) / np.sum(weighted * filters, (1, 2), keepdims=True)
    settings = _settings(design, request) | ({"stopped_by": stopped_by} if stopped_by == "callback" else {})
    return replace(design, scenario=s, settings=settings, history=history, interrupted=bool(stopped_by), filter=filters)
