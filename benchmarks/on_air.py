"""Designs with links beside their best classical rival, and networks of more and more sites."""

import itertools
import sys
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import gofdm_native as gofdm
from gofdm_native import radar
from gofdm_native._design.rivals import best_rival
from timing import native_clock, peak_megabytes, seconds, show


def _pairs(groups: int, *ranges: tuple[float, float]) -> list[gofdm.Link]:
    return [gofdm.Link(p, q, *ranges) for p, q in itertools.permutations(range(groups), 2)]


def sites(rings: int) -> list[dict[str, Any]]:
    """Three sectors at each site of a hexagonal grid with 500 m between the sites."""
    steps = [(a, b) for a in range(-rings, rings + 1) for b in range(-rings, rings + 1) if abs(a + b) <= rings]
    return [
        {"name": f"{a},{b}/{azimuth}", "x": 500 * (a + b / 2), "y": 250 * 3**0.5 * b, "azimuth": azimuth}
        for a, b in steps
        for azimuth in (60, 180, 300)
    ]


def network(rings: int, blocks: int = 12, pulses: int = 2) -> gofdm.Scenario:
    pattern = gofdm.Scenario.for_nr(30e3, blocks, comb=4, pulses=pulses, range_window="hamming")
    return gofdm.network(sites(rings), pattern, carrier_frequency=4e9)


_ECHOES = [gofdm.Link(p, p, (0, 1e-6), (-7470, 7470)) for p in range(4)]
_STREET = replace(
    gofdm.Scenario.for_radar(28e9, 150, 40, 12, groups=4, sidelobe_start=18),
    links=_pairs(4, (-0.25e-6, 1.4e-6), (-2.8e3, 2.8e3)) + _ECHOES,
)
_WINDOWS = {"range_window": "hamming", "doppler_window": "hamming"}
_RING = gofdm.Scenario.for_nr(
    30e3, 24, 4, pulses=8, comb_offset=[0, 1, 2], links=_pairs(3, (2.64e-6, 3.44e-6), (-400, 400)), **_WINDOWS
)
_SHORT_PREFIX = {"fft_size": 1024, "cyclic_prefix": 72}
_FAR = gofdm.Scenario(
    groups=2,
    subcarriers=132,
    sidelobe_start=17,
    max_delay=144,
    max_doppler=3e3,
    doppler_bins=5,
    **_SHORT_PREFIX,
    links=[gofdm.Link(p, q, (0, 144 / 1024 / 120e3), (-3e3, 3e3)) for p in range(2) for q in range(2)],
)
_EIGHT = gofdm.Scenario(
    groups=8,
    subcarriers=108,
    sidelobe_start=18,
    max_delay=72,
    max_doppler=2e3,
    doppler_bins=3,
    links=_pairs(8),
    **_SHORT_PREFIX,
)
CASES: dict[str, dict[str, Any]] = {
    "street": {"scenario": _STREET, "apsl_limit_db": -35, "papr_limit_db": 3},
    "second ring": {"scenario": _RING, "waveform": "cp-ofdm", "papr_limit_db": 4.5},
    "far targets": {"scenario": _FAR, "apsl_limit_db": -40, "papr_limit_db": 3.5},
    "eight in step, ACLR ≥ 50": {"scenario": _EIGHT, "apsl_limit_db": -30, "papr_limit_db": 3, "aclr_limit_db": 50},
    "7 sites": {"scenario": network(1), "waveform": "cp-ofdm", "papr_limit_db": 5},
}
_SEEDS = 3
_STRONG_DB = -20  # the links that can set the peak of these designs


def _decibels(*values: float) -> list[str]:
    return [f"{value:.1f}".replace("-", "−") for value in values]


def designs(device: str) -> None:
    rows = []
    for name, arguments in CASES.items():
        begun = time.perf_counter()
        with warnings.catch_warnings(action="ignore"), native_clock() as native:
            found = [gofdm.optimize(**arguments, seed=seed, device=device, progress=False) for seed in range(_SEEDS)]
        took, rival = (time.perf_counter() - begun) / _SEEDS, best_rival(arguments["scenario"])
        levels = np.max([(m.apsl_db, m.cpsl_db, m.papr_db) for m in (each.metrics for each in found)], axis=0)
        held = "yes" if all(each.feasible for each in found) else "NO"
        theirs = [rival.settings["baseline"], *_decibels(rival.metrics.cpsl_db)]
        rows.append([name, *_decibels(*levels), held, *theirs, f"{took:.1f}", f"{1 - native[0] / _SEEDS / took:.0%}"])
    header = ["Case", "APSL", "CPSL", "PAPR", "Limits held", "Best rival", "Its CPSL", "Seconds", "Host's share"]
    show(f"Designs with links on {device}: the worst of {_SEEDS} seeds, in dB", header, rows)


def networks(device: str) -> None:
    rows = []
    for rings in (1, 2):
        scenario, begun = network(rings), time.perf_counter()
        design = gofdm.optimize(scenario, waveform="cp-ofdm", papr_limit_db=5, device=device, progress=False)
        took, rival = time.perf_counter() - begun, gofdm.baseline("prs-comb-offsets", scenario)
        code = f"import sys; sys.path[:0] = {sys.path[:1]}; import on_air, gofdm_native as g\n"
        memory = peak_megabytes(
            code + f"g.optimize(on_air.network({rings}), waveform='cp-ofdm', papr_limit_db=5, effort='quick')"
        )
        strong = sum(link.gain_db > _STRONG_DB for link in scenario.links)
        levels = _decibels(design.metrics.cpsl_db, rival.metrics.cpsl_db)
        rows.append([scenario.groups // 3, len(scenario.links), strong, *levels, f"{took:.0f}", f"{memory:.0f}"])
    header = ["Sites", "Links", f"Above {_STRONG_DB} dB", "CPSL", "Planned PRS", "Seconds", "Process, MB"]
    show(f"Networks on {device}", header, rows)


def coverage(device: str) -> None:
    default, rows = seconds(lambda: gofdm.optimize(device=device, progress=False)), []
    for blocks, pulses in ((24, 32), (273, 64)):
        design = gofdm.baseline("prs-repeated", network(1, blocks, pulses))
        took = seconds(lambda design=design: radar.coverage(design, radar.Radio(antennas=8), progress=False).plot())
        rows.append([blocks, f"{took:.1f}", f"{took / default:.1f}"])
    show("Coverage of 21 sectors with 8 antennas, with its map", ["Blocks", "Seconds", "Default designs"], rows)
