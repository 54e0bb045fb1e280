"""The designs behind the paper's figures, and every number and ranking that its text states, beside ours."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._optimize.awsgnet import AWSGNet
from .._scenario.geometry import first_sidelobe
from .._scenario.scenario import Scenario
from .._score.metrics import Metrics
from .._signal.waveform import RECIPES
from .._studies.study import levels_of
from .._studies.tradeoff import Surface

QUICK_SCENARIO = Scenario(groups=4, symbols=2, subcarriers=24, fft_size=256, doppler_bins=3)
PAPERS_WEIGHT = 0.7  # gives the paper's APSL; the paper's own 0.5 weights a loss whose units it does not state
ALPHAS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
DISCRETE_ALPHAS = (0.2, 0.3, 0.4, 0.5, 0.7)


def wide_lobe(scenario: Scenario) -> Scenario:
    """For the paper's cases with W1 ≈ 1.4."""
    return replace(scenario, sidelobe_start=round(1.4 * first_sidelobe(scenario)))


def cases(scenario: Scenario, quick: bool) -> dict[str, dict[str, Any]]:
    """Settings by name. A name that ends in "/awsgnet" is the same case by the paper's method."""
    four = {"sequence": "discrete", "papr_limit_db": 3.5}
    shaped = four | {"fdss": "optimize", "papr_limit_db": 2.6, "sidelobe_start": wide_lobe(scenario).sidelobe_start}
    found: dict[str, dict[str, Any]] = {}
    for name in RECIPES:
        found[f"four {name}"] = four | {"waveform": name} | ({"alpha": 0.3} if name == "ftn-s-ofdm" else {})
    found |= {f"four fdss alpha {alpha}": shaped | {"alpha": alpha} for alpha in DISCRETE_ALPHAS}
    found["four point"] = four | {"alpha": 0.3, "apsl_weight": PAPERS_WEIGHT}
    for name in RECIPES:
        found[f"free {name}"] = {"sequence": "free", "waveform": name}
        found[f"unimodular {name}"] = {"waveform": name}
        found[f"unimodular {name} fdss"] = {"waveform": name, "fdss": "optimize"}
    found |= {f"{kind} point": {"sequence": kind, "apsl_weight": PAPERS_WEIGHT} for kind in ("free", "unimodular")}
    found |= {f"unimodular alpha {alpha}": {"alpha": alpha} for alpha in ALPHAS}

    method = AWSGNet(steps=100) if quick else AWSGNet()
    by_awsgnet = {
        "free point": "free ftn-s-ofdm",
        "unimodular point": "unimodular ftn-s-ofdm",
        "four point": "four ftn-s-ofdm",
    }
    also = ("unimodular dft-s-ofdm", "unimodular cp-ofdm fdss", "four dft-s-ofdm", "four fdss alpha 0.3")
    by_awsgnet |= {name: name for name in also}
    slow = {f"{name}/awsgnet": found[source] | {"method": method} for name, source in by_awsgnet.items()}
    return slow | {name: settings | ({"effort": "quick"} if quick else {}) for name, settings in found.items()}


class Claim(NamedTuple):
    figure: str
    quantity: str
    paper: str
    auto: str
    awsgnet: str


def _text(*values: float) -> str:
    return " / ".join(f"{value:z.2f}".replace("-", "−") for value in values)


def _mean(metrics: Metrics) -> float:
    return (metrics.apsl_db + metrics.cpsl_db) / 2


def _gains(base: Metrics, metrics: Metrics) -> str:
    return _text(*np.subtract(levels_of(base), levels_of(metrics)))


class _Claims:
    def __init__(self, results: Mapping[str, Metrics]) -> None:
        self.results, self.rows = results, list[Claim]()

    def add(self, figure: str, quantity: str, paper: str, ours: str) -> None:
        self.rows.append(Claim(figure, quantity, paper, ours, ""))

    def add_both(self, figure: str, quantity: str, paper: str, case: str, show: Callable[[Metrics], str]) -> None:
        awsgnet = self.results.get(f"{case}/awsgnet")
        self.rows.append(Claim(figure, quantity, paper, show(self.results[case]), show(awsgnet) if awsgnet else ""))

    def add_levels(self, figure: str, quantity: str, paper: str, case: str) -> None:
        self.add_both(figure, quantity, paper, case, lambda metrics: _text(*levels_of(metrics)))

    def add_gains(self, figure: str, quantity: str, paper: str, base: str, case: str) -> None:
        self.add_both(figure, quantity, paper, case, lambda metrics: _gains(self.results[base], metrics))

    def ranking(self, kind: str, limit_db: float) -> str:
        found = {name: self.results[f"{kind} {name}"] for name in RECIPES}
        notes = {
            name: "" if levels_of(m)[2] <= limit_db else f" at a PAPR of {levels_of(m)[2]:.1f}"
            for name, m in found.items()
        }
        order = sorted(found, key=lambda name: (bool(notes[name]), _mean(found[name])))
        return ", ".join(f"{name} {_text(_mean(found[name]))}{notes[name]}" for name in order)

    def curve(self, prefix: str, alphas: tuple[float, ...], show: Callable[[Metrics], str]) -> str:
        return "; ".join(f"{alpha}: {show(self.results[f'{prefix} alpha {alpha}'])}" for alpha in alphas)


def _surface_claims(c: _Claims, surface: Surface) -> None:
    # Below a weight of 0.25 the groups may split the band between them, which the paper's curves do not reach.
    kept = {i: levels_of(m) for i, m in enumerate(surface.metrics) if m and surface.points[i]["apsl_weight"] >= 0.25}
    curves = {limit: np.array([kept[i] for i in curve if i in kept]) for limit, curve in surface.curves().items()}
    usable = {limit for limit, curve in curves.items() if curve.size}
    turns = {limit: m for limit, index in surface.turning_points().items() if (m := surface.metrics[index])}
    if {1, 4} <= usable:
        best = (curves[1].min(axis=0) - curves[4].min(axis=0))[:2]
        c.add(
            "2", "Cost of a PAPR of 1 dB over 4 dB, in the best APSL / CPSL from w = 0.25 up", "0.8 / 1.8", _text(*best)
        )
        cost = np.subtract(levels_of(turns[1]), levels_of(turns[4]))[:2]
        c.add("2", "The same at the turning points", "", _text(*cost))
    if 2 in usable:
        gaps = (np.array(levels_of(turns[2])) - curves[2].min(axis=0))[:2]
        c.add("2", "Turning point's distance from the best APSL / CPSL, at 2 dB", "close", _text(*gaps))
    widths = (c.results[name].mainlobe_width for name in ("cp-ofdm-gold", "cp-ofdm-zc", "dft-s-ofdm-gold"))
    c.add("2", "W1 of the three unshaped baselines", "≈ 1", _text(*widths))
    c.add("2", "W1 of dft-s-ofdm-gold-fdss", "≈ 1.4", _text(c.results["dft-s-ofdm-gold-fdss"].mainlobe_width))


def claims(results: Mapping[str, Metrics], surface: Surface) -> list[Claim]:
    """`results` has the cases of `cases` and the baselines. Triples are APSL / CPSL / PAPR in dB."""
    c = _Claims(results)
    _surface_claims(c, surface)

    c.add_levels("4", "Free sequences", "−20.6 / −24.2 / 2", "free point")
    c.add_gains("4", "Their gain over cp-ofdm-zc", "7.1 / 6.8 / 3.6", "cp-ofdm-zc", "free point")
    spread = np.ptp([levels_of(results[f"free {name}"]) for name in RECIPES], axis=0)
    c.add("4", "Their spread over the six waveforms", "0", _text(*spread))

    c.add_levels("5", "Unimodular, ftn-s-ofdm", "−20.6 / −24.2 / 2", "unimodular point")
    c.add(
        "5", "Order by mean level", "ftn-s-ofdm first; both FTN kinds of OTFS before otfs", c.ranking("unimodular", 2)
    )
    c.add_gains("5", "Gain of dft-s-ofdm over Gold", "7.8 / 6.2 / 3.3", "dft-s-ofdm-gold", "unimodular dft-s-ofdm")
    plain, shaped = "unimodular cp-ofdm", "unimodular cp-ofdm fdss"
    c.add(
        "5",
        "APSL of cp-ofdm without FDSS, less that of ZC",
        "0",
        _text(results[plain].apsl_db - results["cp-ofdm-zc"].apsl_db),
    )
    c.add_gains("5", "Gain from FDSS under cp-ofdm", "5.5 / 0 / 0", plain, shaped)
    c.add_both("5", "W1 with that FDSS", "≈ 1", shaped, lambda metrics: _text(metrics.mainlobe_width))
    changes = (
        _mean(results[f"unimodular {n}"]) - _mean(results[f"unimodular {n} fdss"]) for n in RECIPES if n != "cp-ofdm"
    )
    c.add("5", "Largest gain in mean level from FDSS under the other five", "0", _text(max(changes)))
    c.add(
        "6",
        "Mean level by α",
        "better as α falls, level from 0.5",
        c.curve("unimodular", ALPHAS, lambda m: _text(_mean(m))),
    )

    c.add_levels("7", "Four phases, ftn-s-ofdm, α = 0.3", "−20.5 / −21.8 / 3.5", "four point")
    loss = _gains(results["four point"], results["unimodular point"])
    c.add("7", "Its loss against continuous phase", "0.1 / 2.4 / 1.5", loss)
    c.add("7", "Order by mean level", "ftn-s-ofdm first", c.ranking("four", 3.5))
    c.add_gains("7", "Gain of dft-s-ofdm over Gold", "6.3 / 3.9 / 1.8", "dft-s-ofdm-gold", "four dft-s-ofdm")
    c.add_levels("7", "ftn-s-ofdm, α = 0.3, with FDSS", "−22.4 / −22.1 / 2.6", "four fdss alpha 0.3")
    c.add_both("7", "W1 with that FDSS", "≈ 1.4", "four fdss alpha 0.3", lambda metrics: _text(metrics.mainlobe_width))
    by_alpha = c.curve("four fdss", DISCRETE_ALPHAS, lambda metrics: _text(*levels_of(metrics)))
    c.add("8", "Levels by α, with FDSS and a limit of 2.6", "a smaller α is not always better", by_alpha)
    return c.rows


def markdown(rows: list[Claim]) -> str:
    lines = [("Figure", "Quantity", "The paper", "`auto`", "`awsgnet`"), ("---",) * 5, *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
