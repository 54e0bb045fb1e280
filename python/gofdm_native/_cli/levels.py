"""What the subcommands say of a design's levels, besides the table of its metrics."""

from typing import Any

from .._design.analysis import interference
from .._design.design import Design, synchrony_note
from .._scenario.geometry import group_names
from .._scenario.nr import FR1_TOP
from .._tables import Table

_WORST_LINKS = 5
_STATION_ACLR_DB = 45


def _stations(design: Design, rival: Design | None) -> tuple[list[dict[str, Any]], Table]:
    records = [each._asdict() for each in interference(design)]
    for record, theirs in zip(records, interference(rival) if rival else (), strict=False):
        record["rival_level_db"] = theirs.level_db
    header = [
        "station",
        "comb offset",
        "worst from",
        "level dB",
        *([f"{rival.settings['baseline']} dB"] if rival else []),
    ]
    rows = [["-" if value is None else value for value in record.values()] for record in records]
    coupling_db = design.scenario.network and design.scenario.network.coupling_db
    footer = (
        "" if coupling_db is None else f"The strongest link is put at 0 dB. Its true coupling is {coupling_db:.1f} dB."
    )
    return records, Table(header, rows, "The worst interference at each station", footer)


def explain(design: Design, rival: Design | None = None) -> tuple[dict[str, Any], list[object]]:
    """For --json, and as lines."""
    if (assumed := synchrony_note(design)) is not None:
        return {"assumption": assumed}, [assumed]
    worst = design.worst_links(_WORST_LINKS)
    values: dict[str, Any] = {"worst_links": [each._asdict() for each in worst]}
    lines: list[object] = [worst._table()._replace(title="The worst links")] if worst else []
    if group_names(design.scenario):
        values["stations"], table = _stations(design, rival)
        values["coupling_db"] = design.scenario.network and design.scenario.network.coupling_db
        lines.append(table)
        carrier = design.scenario.carrier_frequency
        if carrier and carrier < FR1_TOP and design.metrics.aclr_db < _STATION_ACLR_DB:
            values["aclr_note"] = (
                f"Below 7 GHz a base station needs an ACLR of {_STATION_ACLR_DB} dB (TS 38.104), and these pilots have "
                f"{design.metrics.aclr_db:.1f} dB. Filter them, or design with --aclr-limit-db {_STATION_ACLR_DB}."
            )
            lines.append(values["aclr_note"])
    return values, lines
