"""The loss that every method uses: its terms and their multipliers, the plans that sample it, and the exact merit.

Here a stage's *grids* are the delays, Doppler bins and envelope samples at which the loss is evaluated. The *merit*
ranks finished designs: it is the objective on the exact grids, plus a large penalty for each limit that is missed.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.arrays import Array
from .._backend.kernel import REPORT_SIZE, Levels, LossSettings, Sampling, evaluate_into, plan_options
from .._limits import PENALTY_TERMS
from .._limits.levels import LevelsTerm, levels_term
from .._limits.papr import LowestPapr, PaprTerm
from .._limits.term import COST_PER_MISSED_DB, EXACT, Gradients, Grids, LossTerm, Point, Stage, Trace
from .._scenario.geometry import band, doppler_cells, has_zero_doppler, last_delay, limits_delay
from .._scenario.scenario import Scenario, silence_db
from .problem import Problem
from .terms import CustomTerm

OVER_LIMIT = 1e4  # added to the merit for each term whose limit is missed; far more than any level in dB
_IS_PAPR = np.array(["papr" in name for name in Levels._fields])
_MAX_PLANS = 8  # the grids of one schedule, the exact ones in both precisions, and some that were made denser
# A larger CPU plan is not kept beside others, since it is quick to make compared with the time that it then runs for.
_KEPT_BYTES_ON_CPU = 12e6
# A coarse grid rounds the edge of a delay zone outward, and a wider zone gives higher levels. So a zone has at least
# this many points on each side.
_POINTS_IN_A_ZONE = 16
_HIDDEN_PEAK_DB = 0.6  # a coarse grid that underestimates a peak by more than this is made twice as dense
_HIDDEN_PAIR_DB = 3.0  # the same for a grid with half of the pairs, which normally underestimates by up to 2 dB
_HIDDEN_LINK_DB = 1.0  # the same for the delays and shifts at which a link is sampled
_MAX_LINK_REFINEMENT = 4  # any further error comes from the estimate of inter-symbol interference
# A link is left out if random pilots would keep it this far below the CPSL, and `_LINK_FALL_DB` allows for how far the
# CPSL may still fall in later stages.
_LINK_MARGIN_DB, _LINK_FALL_DB = 3.0, 15.0
# Feasibility restoration lowers a link's sampled peaks more than its exact level. So it aims as far inside a limit as
# it begins outside it, within this range.
_OVERSHOOT_RANGE_DB = 0.15, 0.5


def _points(density: float, span: int, fft_size: int) -> int:
    """About `density`·`span` points, as a multiple of a length that the kernels are fast at; N if that is close."""
    power = 1 << (span - 1).bit_length()
    block = 3 * power // 4 if 3 * power // 4 >= span else power
    points = block * math.ceil(min(density * span, fft_size) / block - 0.05)  # a 5% shortfall is accepted
    return points if 2 * points <= fft_size else fft_size


def _doppler_bins(density: float, scenario: Scenario) -> int:
    if scenario.max_doppler == 0:
        return 1
    bins = max(3, math.ceil(min(density * doppler_cells(scenario), scenario.doppler_bins)) + 1)
    bins += has_zero_doppler(scenario) and bins % 2 == 0  # the highest range sidelobes are at zero Doppler
    return bins if 4 * bins <= 3 * scenario.doppler_bins else scenario.doppler_bins


class Plans:
    """The native plans that sample a stage's grids. They are cached between stages and between designs."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._span, existing = problem, band(problem.scenario).span, problem.existing
        fixed = [part for part in (*(existing or ()), problem.pilots) if part is not None]
        digest = problem.pilots is None, hashlib.sha256(b"".join(part.tobytes() for part in fixed)).digest()
        self._identity = problem.scenario, digest, problem.threads

    def sizes(self, grids: Grids, refinement: float = 1, link_floor_db: float = -math.inf) -> tuple[int, Sampling]:
        """The Doppler bins and the sampling of these grids, made `refinement` times denser."""
        scenario, size = self._problem.scenario, self._problem.scenario.fft_size
        envelope = _points(grids.envelope * refinement, self._span, size)
        least = _POINTS_IN_A_ZONE * size / self._span / max(last_delay(scenario), 1) if limits_delay(scenario) else 0
        cross = _points(max(grids.delay * refinement, least), self._span, size)
        if scenario.links is not None:
            # A stage that already samples the links more densely than refinement would is left as it is.
            density = min(grids.links * refinement, max(grids.links, EXACT.links * _MAX_LINK_REFINEMENT))
            return scenario.doppler_bins, Sampling(cross, envelope, "all", density, link_floor_db)
        # Staggering the exact grid, or a zone, would put effort into delays that do not count.
        pairing = "all" if cross == size or refinement > 1 or limits_delay(scenario) else grids.pairing
        if pairing == "half" and self._problem.pilots is not None:  # filters make the two orders of a pair differ
            pairing = "staggered"
        sampling = Sampling(cross, envelope, pairing)
        return _doppler_bins(grids.doppler * refinement, scenario), sampling

    def plan(self, grids: Grids, refinement: float = 1, link_floor_db: float = -math.inf) -> _core.Plan:
        problem, kept = self._problem, self._problem.arrays.plans
        bins, sampling = self.sizes(grids, refinement, link_floor_db)
        key = self._identity, bins, sampling
        if key in kept:
            kept[key] = kept.pop(key)
            return kept[key]
        device = problem.arrays.device
        options = plan_options(
            device, problem.threads, sampling, existing=problem.existing, designs=problem.count, pilots=problem.pilots
        )
        scenario = problem.scorer.native.copy()
        scenario.doppler_bins = bins
        size = _core.plan_bytes(scenario, options)
        # The oldest plans go first, before the new one takes its memory.
        while len(kept) >= _MAX_PLANS or (len(kept) > 1 and device < 0 and size > _KEPT_BYTES_ON_CPU):
            del kept[next(iter(kept))]
        kept[key] = problem.arrays.with_room(lambda: _core.Plan(scenario, options))
        return kept[key]


class Multipliers(NamedTuple):
    terms: dict[str, Any]  # by the term's name, for each term that has any
    refinement: NDArray[np.float64]  # the factor by which each design's grids have been made denser
    link_floor_db: NDArray[np.float64] | None = None  # a link below this level is left out of the loss
    hidden_db: NDArray[np.float64] | None = None  # with links, the exact levels minus the sampled ones

    def with_term(self, term: LossTerm[Any], own: Any) -> "Multipliers":
        return self._replace(terms=self.terms | {term.name: own})


class Merit(NamedTuple):
    """Designs on the exact grids. A lower merit is better, and any design within its limits beats any outside them."""

    levels: Levels
    cost: NDArray[np.float64]  # what is minimised, in dB
    merit: NDArray[np.float64]
    excess_db: NDArray[np.float64]  # over all its limits, each weighted by its importance

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return self.merit < OVER_LIMIT / 2


class Round:
    """The loss of a batch's active designs during one round, in which the stage and the multipliers are fixed.

    Attributes:
        plans: Each native plan, with a table of settings in which the designs that it evaluates are active.
        hidden_db: The correction from the levels that the plans report to the exact ones.
    """

    def __init__(self, loss: "Loss", stage: Stage, multipliers: Multipliers, active: NDArray[np.bool_]) -> None:
        self._arrays, self.of_all, self.settings = loss.problem.arrays, bool(active.all()), LossSettings(active=active)
        self.terms = []  # the terms that the native plans do not compute
        for term in loss.terms:
            own = multipliers.terms.get(term.name)
            self.settings = term.configured(self.settings, own, stage)
            if (prepared := term.prepared(own, stage)) is not None:
                self.terms.append((term, prepared))
        self.shared = _core.SharedObjective(
            loss.problem.mask_db,
            squared_excess=stage.squared_excess,
            envelope_only=stage.envelope_only,
            constant_papr=loss.problem.constant_papr,
        )
        self.table = self.settings.table(len(active))
        floors = np.full(len(active), -math.inf) if multipliers.link_floor_db is None else multipliers.link_floor_db
        kinds = np.stack([multipliers.refinement, floors], axis=1)
        self.plans = [
            (loss.plans.plan(stage.grids, *kind), LossSettings.only(self.table, (kinds == kind).all(axis=1)))
            for kind in set(map(tuple, kinds[active].tolist()))
        ]
        self.hidden_db = 0.0 if multipliers.hidden_db is None else multipliers.hidden_db
        if loss.problem.scenario.pulse_length:
            self.hidden_db = -silence_db(loss.problem.scenario) * _IS_PAPR

    def with_terms(self, trace: Trace, by_grid: Array, reports: Array) -> Gradients:
        """Adds the terms outside the plans to the plans' gradients, and in place to their reports."""
        gradients = Gradients(by_grid)
        for term, prepared in self.terms:
            value, more = term.evaluate(trace, prepared)
            reports[:, 0] = reports[:, 0] + value
            gradients = gradients.plus(more)
        return gradients.dense(self._arrays)

    def of_trace(self, trace: Trace) -> tuple[NDArray[np.float64], Gradients]:
        """One evaluation, for a loop in Python in which every design is active. The reports are on the host."""
        xp = self._arrays.xp
        reports, by_grid = xp.empty((len(self.table), REPORT_SIZE), dtype=xp.float64), xp.empty_like(trace.grid)
        for plan, table in self.plans:
            evaluate_into(plan, self._arrays, trace.grid, table, self.shared, by_grid, reports)
        gradients = self.with_terms(trace, by_grid, reports)
        return self._arrays.to_host(reports) + self.hidden_db, gradients


class Loss:
    """A method may give its own `levels` or `papr` term, and `more` terms beside them."""

    def __init__(
        self,
        problem: Problem,
        levels: LevelsTerm | None = None,
        papr: PaprTerm | None = None,
        more: Sequence[LossTerm[Any]] = (),
    ) -> None:
        self.problem, self.plans = problem, Plans(problem)
        self.levels = levels or levels_term(problem)
        self.papr = papr or (LowestPapr if problem.first.objective == "papr" else PaprTerm)(problem)
        self.penalties = [kind(problem) for kind in PENALTY_TERMS if problem.pilots is None and kind.applies(problem)]
        self.terms: list[LossTerm[Any]] = [self.levels, self.papr, *self.penalties, *more]
        self.terms += [CustomTerm(problem, term) for term in problem.options.terms]
        others = (np.isfinite(term.limit_db) for term in self.penalties)
        self.limits_more_than_papr = np.any([self.levels.limited, *others], axis=0)

    def start(self) -> Multipliers:
        terms = {term.name: own for term in self.terms if (own := term.start()) is not None}
        return Multipliers(terms, np.ones(self.problem.count))

    def _each(self, multipliers: Multipliers) -> list[tuple[LossTerm[Any], Any]]:
        return [(term, multipliers.terms[term.name]) for term in self.terms if term.name in multipliers.terms]

    def entering(self, multipliers: Multipliers, stage: Stage, levels: Levels | None) -> Multipliers:
        """The multipliers for a new stage. `levels` are those at the end of the previous stage."""
        terms = {term.name: term.entering(own, stage, levels) for term, own in self._each(multipliers)}
        return multipliers._replace(terms=terms)

    def updated(
        self, multipliers: Multipliers, stage: Stage, point: Point, active: NDArray[np.bool_]
    ) -> tuple[Multipliers, NDArray[np.bool_]]:
        """The active designs' multipliers for the next round, and the designs whose loss has changed."""
        terms, changed = {}, np.zeros_like(active)
        for term, own in self._each(multipliers):
            new, moved = term.updated(own, stage, point)
            if new is not own:
                new = type(own)(*(np.where(active, a.T, b.T).T for a, b in zip(new, own, strict=True)))
            terms[term.name] = new
            changed |= moved & active
        return multipliers._replace(terms=terms) if changed.any() else multipliers, changed

    def penalty_excess_db(self, grid: Array) -> Any:
        """A quick, conservative estimate of the weighted excess over the limits that no native plan computes."""
        over = (term.estimated_over_db(grid).max(axis=1) + term.margin_db for term in self.penalties)
        return COST_PER_MISSED_DB * sum((np.maximum(each, 0) for each in over), np.zeros(grid.shape[0]))

    def refined(self, multipliers: Multipliers, stage: Stage, seen: Levels, exact: Levels) -> Multipliers:
        """Makes the grids denser for the designs whose peaks were hidden between a stage's points."""
        if stage.grids.pairing == "all" or self.problem.scorer.links:
            return multipliers
        most_db = _HIDDEN_PEAK_DB if stage.grids.pairing == "staggered" else _HIDDEN_PAIR_DB
        hidden = (exact.apsl_db - seen.apsl_db > most_db) | (exact.cpsl_db - seen.cpsl_db > most_db)
        return multipliers._replace(refinement=multipliers.refinement * np.where(hidden, 2, 1))

    def calibrated(self, multipliers: Multipliers, stage: Stage, trace: Trace, exact: Levels) -> Multipliers:
        """Chooses the links that a stage needs, and measures how far their sampled levels are below the `exact`."""
        if not self.problem.scorer.links or stage.envelope_only:
            return multipliers
        count, ahead_db = self.problem.count, _LINK_MARGIN_DB + _LINK_FALL_DB * (1 - min(stage.floor_position, 1))
        floor_db = _LINK_MARGIN_DB * np.floor((np.nan_to_num(exact.cpsl_db, neginf=0) - ahead_db) / _LINK_MARGIN_DB)
        earlier_db = math.inf if multipliers.link_floor_db is None else multipliers.link_floor_db
        multipliers = multipliers._replace(link_floor_db=np.minimum(floor_db, earlier_db), hidden_db=None)
        for _ in range(2):
            seen = Round(self, stage, multipliers, np.ones(count, bool)).of_trace(trace)[0]
            hidden_db = np.zeros((count, REPORT_SIZE))
            hidden_db[:, 1:3] = np.nan_to_num(np.stack(exact[1:3], axis=1) - seen[:, 1:3], posinf=0, neginf=0)
            coarse = (hidden_db.max(axis=1) > _HIDDEN_LINK_DB) & (multipliers.refinement < _MAX_LINK_REFINEMENT)
            if not coarse.any():
                break
            used = multipliers
            multipliers = used._replace(refinement=used.refinement * np.where(coarse, 2, 1))
        else:
            multipliers = used
        if stage.tightening:
            over_db = np.stack(self.levels.each_over_db(exact), axis=1)
            hidden_db[:, 1:3] += np.where(over_db > 0, np.clip(over_db, *_OVERSHOOT_RANGE_DB), 0)
        return multipliers._replace(hidden_db=hidden_db)

    def score(self, grid: Array, depth: _core.Depth = _core.Depth.thorough) -> Merit:
        """The exact merit. The scorer searches the links to this `depth`, so the plan leaves them all out."""
        problem, plan = self.problem, self.plans.plan(EXACT, link_floor_db=math.inf)
        return self.score_of(
            problem.scorer.levels(plan, problem.arrays, grid, problem.mask_db, depth, self.levels.exact_norms), grid
        )

    def score_of(self, levels: Levels, grid: Array) -> Merit:
        """The merit, from levels that were evaluated with hard maxima on the exact grids."""
        cost = np.asarray(sum(term.cost(levels, grid) for term in self.terms))
        excesses = [term.excess_db(levels, grid) for term in self.terms]
        merit = cost + sum(np.where(excess > 0, OVER_LIMIT + excess, 0) for excess in excesses)
        return Merit(levels, cost, np.where(np.isnan(levels.loss), math.inf, merit), np.asarray(sum(excesses)))
