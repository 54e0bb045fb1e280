"""What the subcommands print and return."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._engine.metrics import Metrics
from .._files.archive import to_json

DONE, FAILED, BAD_INPUT, INFEASIBLE, INTERRUPTED = 0, 1, 2, 3, 130


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """The first column flush left, the others flush right, and floats to two places."""
    cells = [list(header)] + [[f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(len(row[i]) for row in cells) for i in range(len(header))]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells)
    return "\n".join("  ".join(line) for line in lines)


def metrics_table(rows: Mapping[str, Metrics]) -> str:
    header = ["", "APSL dB", "CPSL dB", "PAPR dB", "frame PAPR dB", "main lobe"]
    return table(header, [[name, *asdict(metrics).values()] for name, metrics in rows.items()])


def report(options: argparse.Namespace, values: Mapping[str, Any], *lines: str | None) -> None:
    print(to_json(values) if options.json else "\n".join(line for line in lines if line is not None))


def describe_written(path: Path, written: Mapping[str, Any] | None) -> str:
    if written is None:
        return f"Wrote {path}"
    return (
        f"Wrote {path}: {written['groups']} group(s) of {written['samples_per_group']} samples at "
        f"{written['sample_rate'] / 1e6:g} MHz, PAPR {written['papr_db']:.2f} dB, "
        f"peak {written['backoff_db']:g} dB below full scale"
    )
