"""A full 100 MHz carrier: the scenario of examples/three_sectors.py, with more and more sectors."""

import runpy
from dataclasses import replace
from functools import partial
from pathlib import Path

import gofdm_native as gofdm
from timing import best_times, peak_megabytes, random_grid, seconds, show

_EXAMPLE = str(Path(__file__).parents[1] / "examples/three_sectors.py")
_EVALUATION = """
import dataclasses, runpy, numpy as np, gofdm_native as g
s = dataclasses.replace(runpy.run_path({example!r})["scenario"], **{fields!r})
grid = np.random.default_rng(0).random((s.groups, s.symbols, 2 * s.subcarriers), "f4").view("c8")
g.Plan(s).loss_and_gradient(grid, g.Objective(norm=16))
"""
_DESIGN = """
import os, runpy, tempfile
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    runpy.run_path({example!r}, run_name="__main__")
"""


def _fields(groups: int) -> dict[str, object]:
    """All the sectors on one comb offset, without links."""
    return {"groups": groups, "links": None, "subcarrier_indices": [range(-1638 + k % 2, 1638, 2) for k in range(128)]}


def run(device: str) -> None:
    scenario, rows, first = runpy.run_path(_EXAMPLE)["scenario"], [], None
    for groups in (3, 7, 21):
        s = replace(scenario, **_fields(groups))
        call = partial(gofdm.Plan(s, device=device).loss_and_gradient, random_grid(s), gofdm.Objective(norm=16))
        took = best_times({"call": call})["call"]
        first = first or took / groups**2
        megabytes = peak_megabytes(_EVALUATION.format(example=_EXAMPLE, fields=_fields(groups)))
        rows.append([groups, f"{took:.2f}", f"{took / groups**2 / first:.2f}", f"{megabytes:.0f}"])
    show("One p-norm loss and gradient on a full carrier", ["D", "Seconds", "Per D², relative", "Process, MB"], rows)
    memory: list[float] = []
    took = seconds(lambda: memory.append(peak_megabytes(_DESIGN.format(example=_EXAMPLE))))
    print(f"\nThe example, with its scoring and its baseline: {took:.0f} s and {memory[0]:.0f} MB")
