"""The `Design` that users hold, which can save, plot and show itself."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from .._engine.metrics import metrics_table
from .._engine.on_air import LinkLevels
from .._engine.scenario import first_sidelobe
from .._files.formats import save
from .._model import design as model
from .._model import exposure
from .._tables import ShownAsTable, Table

if TYPE_CHECKING:  # Matplotlib takes longer to import than the rest of the package
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")


def as_public(kind: type[T], value: object) -> T:
    """The same data as an instance of its public subclass, with any figures that were computed already."""
    public = object.__new__(kind)
    vars(public).update(vars(value))
    return public


class Design(ShownAsTable, model.Design):
    """A set of sequences, with all that is needed to transmit it, score it and repeat it.

    `optimize`, `baseline`, `transfer`, `load` and `read` return one. Its arrays are read-only.

    Attributes:
        scenario: Its `Scenario`, which has the `sidelobe_start` that a limit on the APSL chose.
        waveform: Its `Waveform`.
        sequences: S, as (D, ⌊K/β⌋, ⌊M/α⌋).
        fdss: The spectral shaping c, as (M,).
        grid: X = diag(c)·B·S·A, as (D, K, M).
        settings: The arguments that made the design.
        history: One record for each step, with the fields step, loss, apsl_db, cpsl_db and papr_db. These are the
            optimiser's own figures, on its own grids.
        interrupted: Whether Ctrl-C or a callback ended the run early.

    Examples:
        >>> gofdm.baseline("cp-ofdm-zc")
        Design: cp-ofdm-zc; 30 groups, 4 symbols, 204 subcarriers; sidelobes from 10 samples; levels for arrival in step
        APSL dB  CPSL dB  PAPR dB  frame PAPR dB  main lobe  ACLR dB
        -13.32    -17.40     5.69           5.69       1.00    32.07
    """

    def save(self, path: str | os.PathLike[str], **options: Any) -> dict[str, Any] | None:
        """Writes a file atomically, in the format that its extension names.

        A .npz or .mat file holds the whole design, which `load` reads back. A .csv file holds the sequences, with
        their phase indices if they are discrete. The files .sigmf, .sigmf-meta, .cf32 and .ci16 hold time samples,
        group after group.

        Args:
            path: The file.
            **options: A .csv file takes `content="grid"`. Time samples take `center` (put the band on DC), `fft_size`,
                `cyclic_prefix` (in samples of the output), `backoff_db` (of the peak from full scale; 3), `group`
                (write only that one), `framing` ("packed" or "nr") and `carrier_frequency` (in hertz, for SigMF's
                metadata and for the phase of NR's framing).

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
        return exposure.worst_links(self, count, echoes)

    def plot(
        self,
        view: str | None = None,
        ax: "Axes | None" = None,
        *,
        pair: tuple[int, int] | None = None,
        baselines: "Sequence[str] | Mapping[str, Design] | None" = None,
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
            baselines: What the curves are drawn beside: names that `baseline` takes, or designs by their labels. By
                default "nr-prs" on an NR pattern, and otherwise "cp-ofdm-zc". Give () for none.
            carrier_frequency: In hertz. With it the axes are in metres and metres per second.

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

        return design_figure(self, view, ax, pair, baselines, carrier_frequency)

    def _table(self) -> Table:
        s, settings = self.scenario, self.settings
        kind = settings.get("baseline") or f"{settings.get('sequence', '')} {self.waveform.name}".strip()
        title = (
            f"Design: {kind}; {s.groups} groups, {s.symbols} symbols, {s.subcarriers} subcarriers; "
            f"sidelobes from {first_sidelobe(s)} samples"
        )
        title += "; levels for arrival in step" if s.links is None else f"; on the air over {len(s.links)} links"
        header, (row,), *_ = metrics_table({"": self.metrics})
        if "existing" in settings:
            header, row = [*header, "CPSL to existing dB"], [*row, self.existing_cpsl_db]
        notes = [f"{miss.limit.name}={miss.wanted:g} was missed" for miss in model.missed_limits(self)]
        notes += ["the run was interrupted" + " by its callback" * (self.stop_reason == "callback")] * self.interrupted
        return Table(header[1:], [row[1:]], title + "".join(f"\nNote: {note}" for note in notes))

    def _repr_html_(self) -> str:
        return self._table()._replace(footer=exposure.assumption(self) or "").html()


def publish(design: model.Design) -> Design:
    return as_public(Design, design)
