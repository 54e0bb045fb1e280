"""Computes the exact metrics of grids.

Without links, signals arrive synchronously and the levels are those of the periodic ambiguity function. With links, the
core searches each link's delays and shifts for the highest cell of the receiver's range-Doppler map. `Scorer` is the
one interface to both.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._backend.arrays import HOST, Array, Arrays
from .._backend.kernel import MAXIMA, SUMS, Filters, Levels, LossSettings, Sampling, host_grid, levels_on, plan_options
from .._progress import scoring_bar
from .._scenario.existing import (
    AMONG_NEW,
    ECHO,
    WITH_EXISTING,
    Existing,
    counted_links,
    kind_of,
    native_with,
    with_existing,
)
from .._scenario.geometry import band, cells_db, periodic, positions
from .._scenario.links import Link, is_echo, native_link
from .._scenario.patterns import oversampled, random_level_db
from .._scenario.scenario import Scenario, native, silence_db
from .metrics import LinkLevel, Metrics

_MOST_ISOLATION_DB = 60.0  # relative to a random grid; float32 cannot optimise a level that is lower still
# Pilots, summed over all the links. A search on a GPU first makes three cuFFT plans and a dozen buffers. A small search
# takes 6 ms on an H100, and two cores finish a coarse search of this size in about 10 ms.
_PILOTS_WORTH_A_GPU = 5e4


def is_worth_a_gpu(core: _core.Scenario, links: int) -> bool:
    return links * core.symbols * core.subcarriers >= _PILOTS_WORTH_A_GPU


def _with_filters(core: _core.Scenario, grid: NDArray[np.complex128], filters: Filters) -> _core.Scenario:
    return core if filters is None else _core.with_filters(core, grid, filters)


class LinkPeaks(NamedTuple):
    """The result of a `LinkSearch`. A network has very many links, so the levels are kept in arrays."""

    links: Sequence[Link] = ()
    kinds: NDArray[np.int64] = np.zeros(0, np.int64)
    table: NDArray[np.float64] = np.zeros((0, 3))  # each link's level in dB, and the delay and the shift that give it

    @property
    def levels(self) -> list[LinkLevel]:
        return [
            LinkLevel(link.transmitter, link.receiver, delay, shift, level_db)
            for link, (level_db, delay, shift) in zip(self.links, self.table.tolist(), strict=True)
        ]

    def highest(self, *kinds: int) -> float:
        return float(self.table[np.isin(self.kinds, kinds), 0].max(initial=-math.inf))


class LinkSearch:
    """Searches links for their highest levels. The maps are computed on a CUDA device, or for −1 on the CPU."""

    def __init__(
        self, core: _core.Scenario, links: Sequence[Link], threads: int | None = None, device: int = -1
    ) -> None:
        self._core, self._links, self._place = core, links, (threads or 0, device)
        self.native_links, groups = [native_link(link) for link in links], core.groups
        self.kinds = np.array([kind_of(link, groups) for link in links], np.int64)

    def run(
        self,
        grid: NDArray[np.complex128],
        depth: _core.Depth = _core.Depth.thorough,
        classes: ArrayLike | None = None,
        filters: Filters = None,
    ) -> LinkPeaks:
        """Searches the links for one grid, which has any existing groups last.

        Only the highest link of each class is sure to be searched in full, so the others may read low. By default the
        classes are the kinds of link.
        """
        numbers = np.asarray(self.kinds if classes is None else classes).tolist()
        core = _with_filters(self._core, grid, filters)
        with scoring_bar() as show:
            table = _core.link_peaks(core, grid, self.native_links, numbers, depth, *self._place, show)
        return LinkPeaks(self._links, self.kinds, table)


class Score(NamedTuple):
    """One grid's metrics in float64, with its CPSL against existing groups and its links' levels."""

    metrics: Metrics
    existing_cpsl_db: float = -math.inf
    links: LinkPeaks = LinkPeaks()


class Scorer(ABC):
    """Scores grids for one scenario, together with any existing groups.

    Attributes:
        scenario: The oversampled scenario.
        device: The CUDA device that searches the links, or −1 for the CPU.
        links: The links that count, which is none for synchronous arrival.
        pilots: For an optimiser of receive filters, the fixed pilots. `levels` then takes filters in place of grids,
            and leaves out the existing groups' receivers.
    """

    def __init__(
        self,
        scenario: Scenario,
        existing: Existing | None = None,
        threads: int | None = None,
        device: int = -1,
        pilots: NDArray[np.complex128] | None = None,
    ) -> None:
        self.scenario, self.existing, self.threads, self.device = oversampled(scenario), existing, threads, device
        self.native, self.pilots = native_with(self.scenario, existing), pilots

    @cached_property
    def links(self) -> list[Link]:
        return []

    @property
    @abstractmethod
    def has_cross_af(self) -> bool: ...

    @property
    @abstractmethod
    def random_level_db(self) -> float:
        """The mean level of a random grid's cross-AF."""

    @abstractmethod
    def levels(
        self,
        plan: _core.Plan,
        arrays: Arrays,
        grids: Array,
        mask_db: Sequence[float],
        depth: _core.Depth,
        norms: LossSettings,
    ) -> Levels:
        """The levels of a batch on the full grids, in the plan's precision. The CPSL includes existing groups."""

    @abstractmethod
    def score(self, grid: ArrayLike, filters: Filters = None) -> Score: ...

    def scores(self, grids: Sequence[NDArray[np.complex128]], arrays: Arrays) -> list[Score]:
        """`score` for a batch that was designed on these arrays."""
        return [self.score(grid) for grid in grids]

    def _levels_of_one(
        self,
        values: NDArray[Any],
        core: _core.Scenario,
        pairing: str,
        existing: Existing | None,
        norms: LossSettings = MAXIMA,
        filters: Filters = None,
    ) -> Levels:
        pilots, values = (None, values) if filters is None else (values, host_grid(filters, self.scenario))
        options = plan_options(
            -1, self.threads, Sampling(pairing=pairing), double=True, existing=existing, pilots=pilots
        )
        plan = _core.Plan(core, options)
        levels = levels_on(plan, HOST, values[None], _core.SharedObjective(), norms=norms)
        if np.isnan(levels.loss[0]):
            plan.refuse(values, 0)
        return Levels(*(float(column[0]) for column in levels))

    def _without_silence(self, levels: Levels) -> Levels:
        """The PAPR of a pulse code counts its chips alone."""
        if not (offset_db := silence_db(self.scenario)):
            return levels
        own, frame = (np.maximum(each - offset_db, 0) for each in (levels.papr_db, levels.frame_papr_db))
        return levels._replace(papr_db=own, frame_papr_db=frame)

    def envelope(self, values: NDArray[np.complex128]) -> Levels:
        """The PAPRs, computed one group at a time because a plan's memory grows with its groups."""
        one, found, shared = native(self.scenario).copy(), [], _core.SharedObjective(envelope_only=True)
        one.links, one.doppler_bins, one.max_delay, one.groups, one.range_window = None, 1, 0, 1, None
        options = plan_options(-1, self.threads, Sampling(pairing="existing"), double=True)
        # A comb offset does not change the envelope, so groups that differ only in it share a plan.
        plan_shape = None
        for part, places in zip(values, np.broadcast_to(positions(self.scenario), values.shape), strict=True):
            shape = places - places.min(axis=1, keepdims=True)
            if plan_shape is None or (shape != plan_shape).any():
                one.set_indices(shape[None])
                plan, plan_shape = _core.Plan(one, options), shape
            found.append(levels_on(plan, HOST, part[None], shared))
        return Levels(*np.max(found, axis=0)[:, 0].tolist())

    def _metrics(self, values: NDArray[np.complex128], levels: Levels, filters: Filters = None) -> Metrics:
        core = _with_filters(native(self.scenario), values, filters)
        width, loss = _core.mainlobe_width(core, values), _core.window_loss_db(core, values)
        aclr_db = _core.aclr_db(core, values, self.threads or 0, [])
        cells = width * band(self.scenario).span / self.scenario.subcarriers
        apsl_db, cpsl_db, papr_db, frame_db = map(float, self._without_silence(levels)[1:5])
        metrics = Metrics(apsl_db, cpsl_db, papr_db, frame_db, width, loss, aclr_db, *self._isls_db(levels))
        return replace(metrics, mainlobe_cells=cells, rms_bandwidth=_core.rms_bandwidth(core, values))

    def _isls_db(self, levels: Levels) -> tuple[float, ...]:
        return ()


class PeriodicScorer(Scorer):
    """The levels of the periodic ambiguity function. It ignores any links."""

    @property
    def has_cross_af(self) -> bool:
        return self.scenario.groups > 1 or self.existing is not None

    @cached_property
    def random_level_db(self) -> float:
        return random_level_db(self.scenario)

    def levels(
        self,
        plan: _core.Plan,
        arrays: Arrays,
        grids: Array,
        mask_db: Sequence[float],
        depth: _core.Depth,
        norms: LossSettings,
    ) -> Levels:
        return self._without_silence(levels_on(plan, arrays, grids, _core.SharedObjective(mask_db), norms=norms))

    def _isls_db(self, levels: Levels) -> tuple[float, ...]:
        return tuple(np.subtract([levels.auto_norm_db, levels.cross_norm_db], cells_db(self.scenario)).tolist())

    def _levels_beside(self, grid: ArrayLike, existing: Existing | None, filters: Filters) -> Levels:
        core = periodic(self.scenario) if existing is None else self.native
        return self._levels_of_one(host_grid(grid, self.scenario), core, "existing", existing, filters=filters)

    def apsl_db(self, grid: ArrayLike, filters: Filters = None) -> float:
        """The APSL alone. Pairing the groups only with existing ones, and giving none, skips every cross-AF."""
        return float(self._levels_beside(grid, None, filters).apsl_db)

    def existing_cpsl_db(self, grid: ArrayLike, filters: Filters = None) -> float:
        return -math.inf if self.existing is None else float(self._levels_beside(grid, self.existing, filters).cpsl_db)

    def score(self, grid: ArrayLike, filters: Filters = None) -> Score:
        values = host_grid(grid, self.scenario)
        levels = self._levels_of_one(values, periodic(self.scenario), "all", None, SUMS, filters)
        if filters is not None:
            envelope = self.envelope(values)
            levels = levels._replace(papr_db=envelope.papr_db, frame_papr_db=envelope.frame_papr_db)
        return Score(self._metrics(values, levels, filters), self.existing_cpsl_db(values, filters))

    def scores(self, grids: Sequence[NDArray[np.complex128]], arrays: Arrays) -> list[Score]:
        """Scores a GPU's batch on that GPU. On the CPU this would take longer than the rest of the host's work."""
        if arrays.device < 0:
            return super().scores(grids, arrays)
        if (key := (self.scenario, "float64")) not in arrays.plans:
            arrays.release()
            options = plan_options(arrays.device, double=True, designs=len(grids))
            arrays.plans[key] = _core.Plan(native(self.scenario), options)
        found = levels_on(arrays.plans[key], HOST, np.stack(grids), _core.SharedObjective(), arrays.stream(), SUMS)
        return [
            self.score(grid)  # raises an error that says what is wrong with the grid
            if math.isnan(row[0])
            else Score(self._metrics(grid, Levels(*row)), self.existing_cpsl_db(grid))
            for grid, row in zip(grids, np.transpose(found).tolist(), strict=True)
        ]


class LinkScorer(Scorer):
    """The levels of the receivers' maps, over each link's delays and shifts. A plan gives only the PAPRs."""

    @cached_property
    def links(self) -> list[Link]:
        links = counted_links(self.scenario, 0 if self.existing is None else len(self.existing.grid))
        return links if self.pilots is None else [link for link in links if link.receiver < self.scenario.groups]

    @cached_property
    def _search(self) -> LinkSearch:
        device = self.device if is_worth_a_gpu(self.native, len(self.links)) else -1
        return LinkSearch(self.native, self.links, self.threads, device)

    @cached_property
    def has_cross_af(self) -> bool:
        return not all(map(is_echo, self.links))

    @cached_property
    def random_level_db(self) -> float:
        """The mean level of random grids on the strongest link."""
        if not (neighbours := [link for link in self.links if not is_echo(link)]):
            return random_level_db(self.scenario)
        # Links with no leakage at all, such as synchronous ones between two comb offsets, still need a finite level.
        floor_db = max(link.gain_db for link in neighbours) + random_level_db(self.scenario) - _MOST_ISOLATION_DB
        typical_db = np.array(_core.typical_levels_db(self.native, self._search.native_links))
        return float(typical_db[self._search.kinds != ECHO].max(initial=floor_db))

    def search(
        self,
        grid: NDArray[np.complex128],
        depth: _core.Depth = _core.Depth.thorough,
        by_station: bool = False,
        filters: Filters = None,
    ) -> LinkPeaks:
        """Searches the links. `by_station` searches each receiver's worst link in full, for a network's report."""
        classes = self._search.kinds
        if by_station:
            classes = classes + 3 * (classes != ECHO) * [link.receiver for link in self.links]
        return self._search.run(with_existing(grid, self.existing), depth, classes, filters)

    def levels(
        self,
        plan: _core.Plan,
        arrays: Arrays,
        grids: Array,
        mask_db: Sequence[float],
        depth: _core.Depth,
        norms: LossSettings,
    ) -> Levels:
        levels = levels_on(plan, arrays, grids, _core.SharedObjective(envelope_only=True))
        for design, values in enumerate(arrays.to_host(grids)):
            if not np.isnan(levels.loss[design]):
                own = values.astype(np.complex128)
                found = self.search(own, depth) if self.pilots is None else self.search(self.pilots, depth, filters=own)
                levels.apsl_db[design] = levels.auto_norm_db[design] = found.highest(ECHO)
                levels.cpsl_db[design] = found.highest(AMONG_NEW, WITH_EXISTING)
        return levels

    def score(self, grid: ArrayLike, filters: Filters = None) -> Score:
        values = host_grid(grid, self.scenario)
        found = self.search(
            values, by_station=self.scenario.network is not None, filters=filters
        )  # raises for a bad grid
        levels = self.envelope(values)._replace(apsl_db=found.highest(ECHO), cpsl_db=found.highest(AMONG_NEW))
        return Score(self._metrics(values, levels, filters), found.highest(WITH_EXISTING), found)


def scorer_of(
    scenario: Scenario,
    existing: Existing | None = None,
    threads: int | None = None,
    device: int = -1,
    pilots: NDArray[np.complex128] | None = None,
) -> Scorer:
    return (PeriodicScorer if scenario.links is None else LinkScorer)(scenario, existing, threads, device, pilots)


def measure(grid: ArrayLike, scenario: Scenario, threads: int | None = None, filters: Filters = None) -> Metrics:
    """The metrics of a (D, K, M) grid. Links to existing groups do not count."""
    return scorer_of(scenario, None, threads).score(grid, filters).metrics
