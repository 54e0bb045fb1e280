"""The `Design` class, and the functions that build and score one."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._backend.kernel import Filters, host_grid
from .._limits import missed_limits
from .._limits.notches import depths_db, notch_bounds, notches_of
from .._limits.term import Bound
from .._scenario.existing import AMONG_NEW, among_new, check_groups, existing_of, native_with, with_existing
from .._scenario.geometry import SEQUENCE_AXES, band, group_names, last_delay, limits_delay
from .._scenario.links import CLOCK_ERROR, Link, is_echo
from .._scenario.patterns import oversampled, random_level_db, sidelobes_from
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import Scenario, native, or_reference
from .._score.metrics import HISTORY, LinkLevels, Metrics, metrics_table
from .._score.scorer import LinkPeaks, LinkSearch, Score, scorer_of
from .._signal.baselines import baseline_parts, default_baselines, known_baseline
from .._signal.framing import framed
from .._signal.waveform import (
    PI2_BPSK,
    Waveform,
    fixed_shaping,
    nearest_phases,
    pi2_rotation,
    sequence_shape,
    spreading,
)
from .._tables import ShownAsTable, Table

if TYPE_CHECKING:  # Matplotlib takes longer to import than the rest of the package
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_SYNCHRONOUS_NOTE = (
    "These levels assume that every signal is synchronous with the receiver's symbols, and that the receiver "
    "compensates each Doppler shift."
)
_CARRIER_OFFSET = 0.01  # as a fraction of the spacing; about what 0.05 ppm at each of two base stations gives
_SAMPLED_GROUPS = 4  # an offset degrades all pairs about equally, so a few groups are enough
# `worst_links` searches this many times as many links as it returns, because the score's search can underestimate all
# but the highest level.
_CANDIDATES_PER_LINK = 2


@dataclass(frozen=True, eq=False, repr=False)
class Design(ShownAsTable):
    """A set of sequences, with all that is needed to transmit it, score it and repeat it.

    `optimize`, `optimize_filter`, `baseline`, `transfer`, `load`, `read` and `from_grid` return one. Its arrays are
    read-only.

    Attributes:
        scenario: Its `Scenario`, which has the `sidelobe_start` that a limit on the APSL chose.
        waveform: Its `Waveform`.
        sequences: S, as (D, ⌊K/β⌋, ⌊M/α⌋).
        fdss: The spectral shaping c, as (M,).
        grid: X = diag(c)·B·S·A, as (D, K, M).
        settings: The arguments that made the design.
        history: One record for each step, with the fields step, loss, apsl_db, cpsl_db and papr_db. These are the
            optimiser's estimates, on its coarser sampling grids.
        interrupted: Whether Ctrl-C or a callback ended the run early.
        filter: The receive filters H from `optimize_filter`, as (D, K, M), or None for the matched filter. The windows
            apply on top of it, and Σw·X·conj(H) = Σw·|X|².

    Examples:
        >>> gofdm.baseline("cp-ofdm-zc")
        Design: cp-ofdm-zc; 30 groups, 4 symbols, 204 subcarriers; sidelobes from 10 samples; synchronous arrival
        APSL dB  CPSL dB  PAPR dB  frame PAPR dB  main lobe  ACLR dB
        -13.32    -17.40     5.69           5.69       1.00    32.07
    """

    scenario: Scenario
    waveform: Waveform
    sequences: NDArray[np.complex128]
    fdss: NDArray[Any]
    grid: NDArray[np.complex128]
    settings: Mapping[str, Any] = field(default_factory=dict)
    history: NDArray[Any] = field(default_factory=lambda: np.zeros(0, HISTORY))
    interrupted: bool = False
    filter: NDArray[np.complex128] | None = None

    def __post_init__(self) -> None:
        for name in ("sequences", "fdss", "grid", "history", "filter"):
            if (array := getattr(self, name)) is not None and array.flags.writeable:  # so it may be the caller's
                object.__setattr__(self, name, array := array.copy())
                array.flags.writeable = False

    @classmethod
    def from_grid(cls, grid: ArrayLike, scenario: Scenario | None = None) -> "Design":
        """Anyone's pilots as a design, which can then be plotted, saved, simulated and compared.

        Args:
            grid: Complex values as (D, K, M), at any scale. They are copied.
            scenario: By default the reference scenario.

        Returns:
            A design under "cp-ofdm" with no shaping, so that its sequences are the grid itself.

        Raises:
            ValueError: If the shape is wrong, a value is not finite or a group is silent. The message says where.

        Examples:
            >>> chirps = np.exp(1j * np.pi * np.arange(24) ** 2 / 24 * np.array([1, -1])[:, None, None])
            >>> scenario = gofdm.Scenario(groups=2, symbols=1, subcarriers=24, fft_size=128)
            >>> round(gofdm.Design.from_grid(chirps, scenario).metrics.apsl_db)
            -13
        """
        scenario = or_reference(scenario)
        check_groups(scenario)
        design = design_of_grid(grid, scenario)
        warn_of_pitfalls(scenario)
        return design

    @cached_property
    def _score(self) -> Score:
        return scorer_of(self.scenario, existing_of(self.settings)).score(self.grid, self.filter)

    @property
    def metrics(self) -> Metrics:
        """Computed from `grid` when first asked for, in float64 on the full grids."""
        return self._score.metrics

    @property
    def existing_cpsl_db(self) -> float:
        """The CPSL between these groups and the existing ones, in dB; −inf if there are none."""
        return self._score.existing_cpsl_db if "existing" in self.settings else -math.inf

    @cached_property
    def notch_depths_db(self) -> tuple[float, ...]:
        """For each of the `notches` that the design was given, how far the worst group lies below the band.

        It compares the mean power densities of the transmitted signal, with its prefixes and its symbols' edges.

        Examples:
            >>> small = gofdm.Scenario(groups=2, subcarriers=48, fft_size=256, cyclic_prefix=18)
            >>> design = gofdm.optimize(small, notches=[(0.6e6, 0.9e6, 40)], papr_limit_db=4, effort="quick")
            >>> design.notch_depths_db[0] >= 40
            True
        """
        return depths_db(self)

    @cached_property
    def _notch_bounds(self) -> list[Bound]:
        return notch_bounds(self)

    @property
    def feasible(self) -> bool:
        """Whether every limit that the design was given holds: on both PAPRs, the levels, the ACLR and the notches."""
        return not missed_limits(self)

    @property
    def stop_reason(self) -> str | None:
        """Why the run ended: "completed", "limit missed", "interrupted" or "callback". None if there was no run.

        Examples:
            >>> small = gofdm.Scenario(groups=2, subcarriers=24, fft_size=128)
            >>> gofdm.optimize(small, effort="quick", callback=lambda progress: True, papr_limit_db=None).stop_reason
            'callback'
        """
        if self.interrupted:
            return str(self.settings.get("stopped_by", "interrupted"))
        return None if not is_optimized(self) else "completed" if self.feasible else "limit missed"

    @property
    def phase_indices(self) -> NDArray[np.int64] | None:
        """For discrete sequences, the i of each symbol exp(j(2i + 1)π/phases), or π/2-BPSK's bit; otherwise None."""
        if (phases := self.settings.get("phases")) == PI2_BPSK:
            return nearest_phases(self.sequences / pi2_rotation(self.sequences.shape[-1]), 2)
        return nearest_phases(self.sequences, phases) if phases else None

    def samples(self, fft_size: int | None = None, *, framing: str | None = None) -> NDArray[np.complex128]:
        """Each group's frame as it is sent, at unit mean power over its symbols.

        Args:
            fft_size: Samples the same signal at another rate. The prefix keeps its duration, rounded to a sample.
            framing: "nr" gives whole subframes as TS 38.211 has them, and is the default on a pattern from `for_nr`.
                Otherwise it is "timed", with each symbol at its own time and zeros between. "packed" leaves those out.

        Returns:
            Complex samples with a row for each group, at N·Δf samples a second.

        Raises:
            ValueError: If `fft_size` cannot hold the band.

        Examples:
            >>> gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2, cyclic_prefix=144)).samples(1024).shape
            (2, 4384)
        """
        frame = framed(among_new(self.scenario), framing, fft_size=fft_size)
        _core.require_memory(48.0 * self.scenario.groups * frame.length, "these samples")
        return frame.samples(self.grid)

    def save(self, path: str | os.PathLike[str], **options: Any) -> dict[str, Any] | None:
        """Writes a file atomically, in the format that its extension names.

        A .npz or .mat file holds the whole design, which `load` reads back. A .csv file holds the sequences, with
        their phase indices if they are discrete. The files .sigmf, .sigmf-meta, .cf32 and .ci16 hold time samples,
        group after group. Besides the first two, .gofdm and SigMF files keep a receive filter, and the rest warn that
        they do not.

        Args:
            path: The file.
            **options: A .csv file takes `content="grid"` and `group`. Time samples take `center` (put the band on DC),
                `fft_size`, `cyclic_prefix` (in samples of the output), `backoff_db` (of the peak from full scale; 3),
                `group` (write only that number or station), `framing` (as in `samples`) and `carrier_frequency` (in
                hertz, in place of the scenario's).

        Returns:
            For time samples, the figures of what was written: "papr_db", "aclr_db" (the adjacent-channel leakage
            ratio), "sample_rate" and the layout. If the times or the prefix are not the design's, it also has the
            "apsl_db" and "cpsl_db" of what was written. Otherwise None.

        Raises:
            ValueError: If the extension is unknown, an option does not apply, or the file cannot be written.

        Examples:
            >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2))
            >>> design.save("tx.ci16", group=0, framing="nr")["samples_per_group"]
            245760
        """
        from .._io.formats import save

        return save(self, path, **options)

    def worst_links(self, count: int = 5, *, echoes: bool = False) -> LinkLevels:
        """The links with the highest levels, and the delay and the shift at which each has it.

        Args:
            count: At most this many are listed.
            echoes: Whether to list the groups' own echoes, which set the APSL, in place of the links that set the CPSL.

        Returns:
            A list, the worst first, that prints as a table. Each entry has `transmitter`, `receiver`, `delay` in
            seconds, `shift` in hertz and `level_db`.

        Raises:
            ValueError: If the scenario has no links.

        Examples:
            >>> links = [gofdm.Link(0, 1, delay=(0, 1e-6)), gofdm.Link(1, 0, gain_db=-20)]
            >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2, links=links))
            >>> [(each.transmitter, each.receiver) for each in design.worst_links()]
            [(0, 1), (1, 0)]
        """
        if self.scenario.links is None:
            raise ValueError("this design has no links; give its scenario links, or for_radar or for_nr its neighbours")
        count, found = _checks.integer("count", count, 1), self._score.links
        ranked = sorted(zip(found.levels, found.links, strict=True), key=lambda pair: -pair[0].level_db)
        chosen = [(level, link) for level, link in ranked if is_echo(link) == echoes][: _CANDIDATES_PER_LINK * count]
        again = search_each_link(self, [link for _, link in chosen], _core.Depth.thorough).levels
        # Take the refined level, unless it exceeds the highest level that the design's metrics report.
        levels = [
            new if old.level_db < new.level_db <= chosen[0][0].level_db else old
            for (old, _), new in zip(chosen, again, strict=True)
        ]
        worst = LinkLevels(sorted(levels, key=lambda each: -each.level_db)[:count])
        worst.names = group_names(self.scenario)
        return worst

    def plot(
        self,
        view: str | None = None,
        ax: "Axes | None" = None,
        *,
        pair: tuple[int, int] | None = None,
        baselines: "Sequence[str | Design | ArrayLike] | Mapping[str, Design | ArrayLike] | None" = None,
        carrier_frequency: float | None = None,
    ) -> "Figure":
        """Draws one view of the design, or by default a page that has them all.

        Args:
            view: "ambiguity" (|AF| over delay and Doppler, as a surface if `ax` is 3-D), "delay" or "doppler" (its
                cuts), "cross" (the matrix of every pair's peak), "spectrum", "envelope", "ccdf" (how often the power
                exceeds each level), "history", "links" (a neighbour's level against its delay and carrier offset) or
                "network" (the stations, their comb offsets and the worst links).
            ax: The Matplotlib axes that one view is drawn on. By default a new figure is made.
            pair: The groups (p, q) of the ambiguity function and its cuts; by default (0, 0). For "links" they are
                the transmitter and the receiver, by default those of the worst link.
            baselines: What the curves are drawn beside: a list of designs, grids on this scenario and names that
                `baseline` takes, or a dictionary of those by their labels. By default "nr-prs" on an NR pattern, and
                otherwise "cp-ofdm-zc"; for a design with a filter, its pilots without it. Give () for none.
            carrier_frequency: In hertz; by default the scenario's. The axes are then in metres and m/s.

        Returns:
            The Matplotlib figure. A notebook shows it, `show()` opens a window and `savefig` writes a file.

        Raises:
            ValueError: If the view is unknown, a group does not exist, or `ax` is given with no view.

        Examples:
            >>> design = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=2))
            >>> design.plot("delay", carrier_frequency=28e9).axes[0].get_xlabel()
            'range (m)'
        """
        from .._plots.design import design_figure

        return design_figure(self, view, ax, pair, _named_baselines(self, baselines), carrier_frequency)

    def _table(self) -> Table:
        s, settings = self.scenario, self.settings
        kind = (
            settings.get("function")
            or settings.get("baseline")
            or f"{settings.get('sequence', '')} {self.waveform.label or self.waveform.name}".strip()
        )
        title = (
            f"Design: {kind}; {s.groups} groups, {s.symbols} symbols, {s.subcarriers} subcarriers; "
            f"sidelobes from {sidelobes_from(s):g} samples"
        )
        if s.pulse_length:
            title = f"Design: pulse code; {s.groups} groups, {s.pulse_length} chips; lags up to {last_delay(s)}"
        title += "; mismatched filter" * (self.filter is not None)
        title += "; synchronous arrival" if s.links is None else f"; asynchronous arrival over {len(s.links)} links"
        header, (row,), *_ = metrics_table({"": self.metrics})
        if "existing" in settings:
            header, row = [*header, "CPSL to existing dB"], [*row, self.existing_cpsl_db]
        if notches_of(self):
            header, row = [*header, "notch dB"], [*row, " ".join(f"{each:.2f}" for each in self.notch_depths_db)]
        notes = [f"{limit.name}={bound.wanted:g} was missed" for limit, bound in missed_limits(self)]
        notes += ["the run was interrupted" + " by its callback" * (self.stop_reason == "callback")] * self.interrupted
        return Table(header[1:], [row[1:]], title + "".join(f"\nNote: {note}" for note in notes))

    def _repr_html_(self) -> str:
        return self._table()._replace(footer=synchrony_note(self) or "").html()


def is_optimized(design: Design) -> bool:
    """Whether an optimiser made its pilots or its filter."""
    return "method" in design.settings or design.filter is not None


def matched(design: Design) -> dict[str, Design]:
    """The baseline that a filter is compared with, by its label: the same pilots without it. Empty if there is none."""
    return {} if design.filter is None else {"matched filter": replace(design, filter=None)}


def filters_of(design: Design, groups: Sequence[int]) -> Filters:
    return None if design.filter is None else design.filter[list(groups)]


def score(design: Design, threads: int | None, device: int = -1) -> Design:
    """Computes the metrics now, on no more threads than the caller allows. A CUDA device can search the links."""
    if "_score" not in vars(design):
        scorer = scorer_of(design.scenario, existing_of(design.settings), threads, device)
        vars(design)["_score"] = scorer.score(design.grid, design.filter)
    return design


def search_each_link(design: Design, links: list[Link], depth: _core.Depth) -> LinkPeaks:
    """Searches every one of these links for its own peak, where the score searches only for the highest."""
    existing = existing_of(design.settings)
    search = LinkSearch(native_with(oversampled(design.scenario), existing), links)
    return search.run(with_existing(design.grid, existing), depth, range(len(links)), design.filter)


def synchrony_note(design: Design) -> str | None:
    """A note that the levels assume synchronous arrival, or None for a design with links.

    If the design has a deep null in a limited zone, the note also gives its CPSL under a small timing and carrier
    offset.
    """
    s = oversampled(design.scenario)
    if s.links is not None:
        return None
    if s.pulse_length:
        return f"The levels are those of the aperiodic correlations, at whole chips. 0 dB is {s.pulse_length}."
    if not (limits_delay(s) and -math.inf < design.metrics.cpsl_db < random_level_db(s)):
        return _SYNCHRONOUS_NOTE
    delay, shift = max(CLOCK_ERROR, 1 / (band(s).span * s.subcarrier_spacing)), _CARRIER_OFFSET * s.subcarrier_spacing
    pairs = itertools.permutations(range(min(s.groups, _SAMPLED_GROUPS)), 2)
    links = [Link(p, q, (-delay, delay), (-shift, shift)) for p, q in pairs]
    level_db = (
        LinkSearch(native(s), links).run(design.grid, _core.Depth.coarse, filters=design.filter).highest(AMONG_NEW)
    )
    return (
        f"{_SYNCHRONOUS_NOTE}\nWith a neighbour {delay * 1e6:.2g} µs early or late and {shift:.0f} Hz off "
        f"frequency, the CPSL is {level_db:.1f} dB. To design for that, give the scenario links, or give for_radar or "
        "for_nr the neighbours."
    )


def from_sequences(
    scenario: Scenario, waveform: Waveform, sequences: ArrayLike, fdss: NDArray[Any], **rest: Any
) -> Design:
    values = np.array(sequences, dtype=np.complex128, order="C")
    _checks.shape("sequences", values.shape, sequence_shape(waveform, scenario), SEQUENCE_AXES)
    grid = np.ascontiguousarray(spreading(waveform, scenario).forward(values) * fdss)
    values.flags.writeable = grid.flags.writeable = False  # which saves a copy of each
    return Design(scenario, waveform, values, np.array(fdss), grid, **rest)


def design_of_grid(grid: object, scenario: Scenario) -> Design:
    """`Design.from_grid` without its warnings."""
    values = _checks.finite_array("grid", host_grid(grid, scenario))
    for group in np.flatnonzero(~values.any(axis=(1, 2)))[:1]:
        raise ValueError(f"grid[{group}] is silent: group {group} (from 0) has no energy; remove it or fill it")
    return from_sequences(scenario, Waveform("cp-ofdm"), values, fixed_shaping(None, scenario))


def make_baseline(name: str, scenario: Scenario) -> Design:
    """`baseline` without its warnings."""
    return from_sequences(*baseline_parts(name, scenario), settings={"baseline": name})


def _named_baselines(design: Design, baselines: Any) -> dict[str, Design]:
    """The designs that the `baselines` argument of `Design.plot` stands for, by their labels."""
    scenario = among_new(design.scenario)

    def as_design(other: object) -> Design:
        if isinstance(other, str):
            return make_baseline(known_baseline(other), scenario)
        return other if isinstance(other, Design) else design_of_grid(other, scenario)

    if baselines is None and design.filter is not None:
        return matched(design)
    if isinstance(baselines, Mapping):
        return {label: as_design(other) for label, other in baselines.items()}
    if baselines is None:
        baselines = [name for name in default_baselines(design.scenario)[:1] if name != design.settings.get("baseline")]
    listed, named = baselines if isinstance(baselines, list | tuple) else [baselines], dict[str, Design]()
    for number, other in enumerate(map(as_design, listed), 1):
        unnamed = "baseline" + f" {number}" * (len(listed) > 1)
        named[unnamed if (name := other.settings.get("baseline", unnamed)) in named else name] = other
    return named
