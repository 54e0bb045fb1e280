"""The designs behind the paper's figures 4 to 8."""

from dataclasses import replace
from typing import Any

from .._optimize.awsgnet import AWSGNet
from .._scenario.geometry import first_sidelobe
from .._scenario.scenario import Scenario
from .._signal.waveform import RECIPES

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
