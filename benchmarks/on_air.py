"""Designs with links beside their best classical rival, and networks of more and more sites."""

import itertools
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import gofdm_native as gofdm
from gofdm_native import radar
from gofdm_native._design.baselines import best_baseline
from timing import design_clock, peak_megabytes, seconds, show


def _pairs(groups: int, *ranges: tuple[float, float]) -> list[gofdm.Link]:
    return [gofdm.Link(p, q, *ranges) for p, q in itertools.permutations(range(groups), 2)]


def sites(count: int) -> list[dict[str, Any]]:
    """Three sectors at each of the central sites of a hexagonal grid, with 500 m between the sites."""
    steps = itertools.product(range(-count, count + 1), repeat=2)
    return [
        {"name": f"{a},{b}/{azimuth}", "x": 500 * (a + b / 2), "y": 250 * 3**0.5 * b, "azimuth": azimuth}
        for a, b in sorted(steps, key=lambda step: step[0] ** 2 + step[0] * step[1] + step[1] ** 2)[:count]
        for azimuth in (60, 180, 300)
    ]


def network(count: int, blocks: int = 12, pulses: int = 2) -> gofdm.Scenario:
    pattern = gofdm.Scenario.for_nr(30e3, blocks, comb=4, pulses=pulses, range_window="hamming")
    return gofdm.network(sites(count), pattern, carrier_frequency=4e9)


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
    "eight synchronous, ACLR ≥ 50": {"scenario": _EIGHT, "apsl_limit_db": -30, "papr_limit_db": 3, "aclr_limit_db": 50},
    "7 sites": {"scenario": network(7), "waveform": "cp-ofdm", "papr_limit_db": 5},
}
_SEEDS = 3
_STRONG_DB = -20  # the links that can set the peak of these designs


def _decibels(*values: float) -> list[str]:
    return [f"{value:.1f}".replace("-", "−") for value in values]


def designs(device: str) -> None:
    rows = []
    for name, arguments in CASES.items():
        with warnings.catch_warnings(action="ignore"), design_clock() as clock:
            found = [gofdm.optimize(**arguments, seed=seed, device=device, progress=False) for seed in range(_SEEDS)]
        took, rival = clock.seconds / _SEEDS, best_baseline(arguments["scenario"])
        levels = np.max([(m.apsl_db, m.cpsl_db, m.papr_db) for m in (each.metrics for each in found)], axis=0)
        held = "yes" if all(each.feasible for each in found) else "NO"
        theirs = [rival.settings["baseline"], *_decibels(rival.metrics.cpsl_db)]
        rows.append([name, *_decibels(*levels), held, *theirs, f"{took:.1f}", clock.host_share])
    header = ["Case", "APSL", "CPSL", "PAPR", "Limits held", "Best rival", "Its CPSL", "Seconds", "Host's share"]
    show(f"Designs with links on {device}: the worst of {_SEEDS} seeds, in dB", header, rows)


def networks(device: str) -> None:
    rows = []
    arguments = {"waveform": "cp-ofdm", "papr_limit_db": 5, "effort": "quick", "device": device, "progress": False}
    for count, blocks, pulses in ((7, 12, 2), (19, 12, 2), (70, 12, 2), (7, 24, 32), (7, 273, 64)):
        scenario = network(count, blocks, pulses)
        with design_clock() as clock:
            design = gofdm.optimize(scenario, **arguments)
        took, rival = clock.seconds, gofdm.baseline("prs-repeated" if pulses > 2 else "prs-comb-offsets", scenario)
        strong = sum(link.gain_db > _STRONG_DB for link in scenario.links if link.transmitter != link.receiver)
        levels = _decibels(design.metrics.cpsl_db, rival.metrics.cpsl_db)
        times = [f"{took:.1f}", f"{1e3 * took / strong:.1f}", clock.host_share]
        rows.append([3 * count, blocks, pulses, strong, *levels, *times])
    header = [
        "Sectors",
        "Blocks",
        "Pulses",
        "Strong links",
        "CPSL",
        "Planned PRS",
        "Seconds",
        "ms for each strong link",
        "Host's share",
    ]
    show(f"Networks on {device}", header, rows)


def coverage(device: str) -> None:
    default, rows = seconds(lambda: gofdm.optimize(device=device, progress=False)), []
    for blocks, pulses in ((24, 32), (273, 64)):
        design = gofdm.baseline("prs-repeated", network(7, blocks, pulses))
        took = seconds(lambda design=design: radar.coverage(design, radar.Radio(antennas=8), progress=False).plot())
        megabytes = peak_megabytes(
            f"import sys; sys.path[:0] = {sys.path[:1]}; from on_air import gofdm, network, radar\n"
            f"design = gofdm.baseline('prs-repeated', network(7, {blocks}, {pulses}))\n"
            "radar.coverage(design, radar.Radio(antennas=8), progress=False).plot()"
        )
        rows.append([blocks, pulses, f"{took:.1f}", f"{took / default:.1f}", f"{megabytes:.0f}"])
    header = ["Blocks", "Pulses", "Seconds", "Default designs", "Process, MB"]
    show("Coverage of 21 sectors with 8 antennas, with its map", header, rows)
