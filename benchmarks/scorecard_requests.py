"""The scorecard's requests. They use only public names, so that an earlier release can be scored on those it has."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gofdm_native as gofdm


class Request(NamedTuple):
    scenario: Callable[[], gofdm.Scenario]
    options: dict[str, Any]


def _sized(groups: int, symbols: int, subcarriers: int, fft_size: int, **fields: Any) -> Callable[[], gofdm.Scenario]:
    return partial(gofdm.Scenario, groups=groups, symbols=symbols, subcarriers=subcarriers, fft_size=fft_size, **fields)


def _train(spacing: float, blocks: int, pulses: int, groups: int, **fields: Any) -> Callable[[], gofdm.Scenario]:
    fields = {"range_window": "hamming", "doppler_window": "hamming"} | fields
    return partial(gofdm.Scenario.for_nr, spacing, blocks, comb=2, pulses=pulses, groups=groups, **fields)


def _network(sites: int, blocks: int, pulses: int) -> gofdm.Scenario:
    """Sites of three sectors on a hexagonal grid of 500 m."""
    places = sorted(((a + b / 2) + 1j * b * 3**0.5 / 2 for a in range(-2, 3) for b in range(-2, 3)), key=abs)[:sites]
    stations = [
        {"name": f"{site}/{azimuth}", "x": 500 * place.real, "y": 500 * place.imag, "azimuth": azimuth}
        for site, place in enumerate(places)
        for azimuth in (30, 150, 270)
    ]
    windows = {"range_window": "hamming", "doppler_window": "hamming" if pulses > 2 else None}
    pattern = gofdm.Scenario.for_nr(30e3, blocks, comb=4, pulses=pulses, **windows)
    return gofdm.network(stations, pattern, carrier_frequency=3.5e9)


def _pulse(*sizes: int) -> Callable[[], gofdm.Scenario]:
    return lambda: gofdm.Scenario.for_pulse(*sizes)


def _custom_waveform() -> gofdm.Waveform:
    rng = np.random.default_rng(0)
    return gofdm.Waveform.custom(np.eye(4), rng.normal(size=(48, 2 * 64)).view(complex))


_SMALL, _MEDIUM = _sized(4, 4, 48, 256), _sized(8, 4, 72, 512)
_WIDE_LOBE = _sized(4, 4, 72, 512, doppler_bins=5, sidelobe_start=16)
_STREET = partial(gofdm.Scenario.for_radar, 28e9, 150, 40, 12, groups=4, sidelobe_start=18, neighbours=(0, 300))
_THREE_SECTORS = {"doppler_window": "blackmanharris", "period": 0.625e-3, "max_doppler": 690, "doppler_bins": 129}
_PILOTS = {"waveform": "cp-ofdm", "papr_limit_db": 4, "effort": "quick"}
_DISCRETE = {"sequence": "discrete", "papr_limit_db": 4}
_LOWEST = {"waveform": "cp-ofdm", "papr_limit_db": "lowest"}
_BASELINES = (
    *("cp-ofdm-zc", "cp-ofdm-gold", "dft-s-ofdm-gold", "dft-s-ofdm-gold-fdss", "nr-prs"),
    *("prs-comb-offsets", "prs-repeated", "zc-cyclic-shifts", "zc-turns"),
)
_ON_AIR = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 4, 48)))

REQUESTS = {
    "default": Request(gofdm.Scenario, {}),
    "default, quick": Request(gofdm.Scenario, {"effort": "quick"}),
    "default, weight 0.65": Request(gofdm.Scenario, {"apsl_weight": 0.65}),
    "small": Request(_SMALL, {}),
    "small, thorough": Request(_SMALL, {"effort": "thorough"}),
    **{
        f"waveform {name}": Request(_MEDIUM, {"waveform": name, "papr_limit_db": 3})
        for name in ("cp-ofdm", "dft-s-ofdm", "otfs", "ftn-s-otfs", "dftn-s-otfs")
    },
    "waveform of two matrices": Request(_SMALL, {"waveform": _custom_waveform(), "papr_limit_db": 4}),
    "free sequences": Request(_MEDIUM, {"sequence": "free"}),
    "optimised shaping": Request(_MEDIUM, {"waveform": "dft-s-ofdm", "fdss": "optimize"}),
    "root-raised-cosine shaping": Request(_MEDIUM, {"fdss": "rrc"}),
    "sloped mask": Request(_MEDIUM, {"sidelobe_mask_db": "sloped"}),
    "integrated sidelobes": Request(_sized(4, 4, 48, 256, max_delay=30), {"sidelobes": "integrated"}),
    "the paper's method": Request(_SMALL, {"method": gofdm.AWSGNet(steps=600), "papr_limit_db": None}),
    "Zadoff-Chu start": Request(_SMALL, {"waveform": "cp-ofdm", "init": "zc", "papr_limit_db": 4}),
    "2 phases": Request(_SMALL, _DISCRETE | {"phases": 2, "papr_limit_db": 6, "effort": "quick"}),
    "3 phases": Request(_SMALL, _DISCRETE | {"phases": 3, "effort": "quick"}),
    "4 phases": Request(_MEDIUM, _DISCRETE | {"waveform": gofdm.Waveform("ftn-s-ofdm", alpha=0.3)}),
    "4 phases, dft-s-ofdm": Request(_MEDIUM, _DISCRETE | {"waveform": "dft-s-ofdm", "effort": "quick"}),
    "64 phases": Request(_MEDIUM, _DISCRETE | {"phases": 64, "papr_limit_db": 2.5}),
    "APSL limit": Request(_WIDE_LOBE, {"apsl_limit_db": -22, "papr_limit_db": 4}),
    "APSL limit, two groups": Request(
        _sized(2, 2, 36, 256, sidelobe_start=14), {"apsl_limit_db": -30, "papr_limit_db": 4}
    ),
    "CPSL limit": Request(_MEDIUM, {"cpsl_limit_db": -22, "papr_limit_db": 3}),
    "both limits": Request(_WIDE_LOBE, {"apsl_limit_db": -28, "cpsl_limit_db": -24, "papr_limit_db": 3}),
    "ACLR limit": Request(_sized(2, 4, 72, 512, cyclic_prefix=36), {"aclr_limit_db": 45, "papr_limit_db": 4}),
    "existing groups": Request(_SMALL, {"existing": _ON_AIR}),
    "zone of delays": Request(_sized(6, 4, 96, 512, cyclic_prefix=36, max_delay=36), {"papr_limit_db": 3}),
    "range window": Request(_sized(4, 4, 96, 512, range_window="hamming"), {"papr_limit_db": 3}),
    "one group": Request(_sized(1, 1, 64, 512, doppler_bins=1), {"papr_limit_db": 3}),
    "30 short sequences": Request(
        _sized(30, 1, 36, 512, doppler_bins=1), {"waveform": "cp-ofdm", "apsl_weight": 0, "papr_limit_db": 5}
    ),
    "short set, 4 phases": Request(_sized(6, 1, 12, 64, doppler_bins=1), _DISCRETE | {"waveform": "dft-s-ofdm"}),
    "links, four stations": Request(_STREET, {"apsl_limit_db": -35, "papr_limit_db": 3}),
    "links, NR pattern": Request(partial(gofdm.Scenario.for_nr, 30e3, 8, groups=3, neighbours=(100, 400)), _PILOTS),
    "network, 9 sectors": Request(partial(_network, 3, 24, 1), _PILOTS | {"papr_limit_db": 5}),
    "network, 9 sectors, 32 pulses": Request(partial(_network, 3, 12, 32), _PILOTS | {"papr_limit_db": 5}),
    "pulse train with links": Request(_train(30e3, 12, 16, 3, neighbours=(100, 400)), _PILOTS),
    "pulse train, 30 kHz": Request(_train(30e3, 106, 64, 3, **_THREE_SECTORS), _PILOTS),
    "pulse train, 120 kHz": Request(_train(120e3, 16, 48, 2), _PILOTS),
    "pulse train, not repeated": Request(_train(30e3, 8, 16, 2), _PILOTS | {"repeat_pulses": False}),
    "pulse code from Frank's": Request(_pulse(1024), {"init": "frank"}),
    "pulse code, merit factor": Request(_pulse(1024), {"init": "frank", "sidelobes": "integrated"}),
    "pulse code, random start": Request(_pulse(499), {}),
    "pulse codes, 50 lags": Request(_pulse(256, 4, 50), {}),
    "binary pulse code": Request(_pulse(64), {"sequence": "discrete", "phases": 2}),
    "lowest PAPR, 64 tones": Request(_sized(1, 1, 64, 1024, doppler_bins=1), _LOWEST),
    "lowest PAPR, CPSL limit": Request(_SMALL, _LOWEST | {"cpsl_limit_db": -20}),
}


def level_db(design: gofdm.Design, options: dict[str, Any]) -> float:
    """What the request asks to have as low as it can be."""
    metrics = design.metrics
    if options.get("papr_limit_db") == "lowest":
        return max(metrics.papr_db, metrics.frame_papr_db)
    if options.get("sidelobes") == "integrated":
        return np.mean([each for each in (metrics.auto_isl_db, metrics.cross_isl_db) if np.isfinite(each)])
    apsl_db, cpsl_db = metrics.apsl_db, max(metrics.cpsl_db, design.existing_cpsl_db)
    if getattr(design.scenario, "pulse_length", None):
        return max(apsl_db, cpsl_db)
    if "apsl_limit_db" in options and "cpsl_limit_db" in options:
        return max(apsl_db - options["apsl_limit_db"], cpsl_db - options["cpsl_limit_db"])
    if "cpsl_limit_db" in options or np.isinf(cpsl_db):
        return apsl_db
    # Unimodular CP-OFDM has a flat spectrum, so under a window its APSL is the window's.
    if "apsl_limit_db" in options or (design.scenario.range_window and options.get("waveform") == "cp-ofdm"):
        return cpsl_db
    weight = options.get("apsl_weight", 0.5)
    return weight * apsl_db + (1 - weight) * cpsl_db


def _meets_limits(metrics: gofdm.Metrics, options: dict[str, Any]) -> bool:
    papr_db = options.get("papr_limit_db", 2.0)
    return (
        (papr_db in (None, "lowest") or max(metrics.papr_db, metrics.frame_papr_db) <= papr_db)
        and metrics.apsl_db <= options.get("apsl_limit_db", np.inf)
        and metrics.cpsl_db <= options.get("cpsl_limit_db", np.inf)
        and metrics.aclr_db >= options.get("aclr_limit_db", -np.inf)
    )


def _is_of_its_kind(baseline: gofdm.Design, design: gofdm.Design) -> bool:
    """Whether the request could have given the baseline's grid."""
    settings, amplitudes = design.settings, np.abs(baseline.sequences)
    if baseline.scenario != design.scenario or "existing" in settings:
        return False
    if settings["sequence"] == "free":
        return True
    on_alphabet = not settings["phases"] or np.allclose(baseline.sequences ** settings["phases"], -1)
    same_shaping = settings["fdss"] == "optimize" or np.allclose(baseline.fdss, design.fdss)
    return baseline.waveform == design.waveform and same_shaping and np.allclose(amplitudes, 1) and on_alphabet


def best_baseline_db(design: gofdm.Design, options: dict[str, Any]) -> float:
    """The lowest level of a built-in baseline that is of the design's kind and meets its limits; inf if none does."""
    levels_db = [np.inf]
    for name in _BASELINES:
        with suppress(ValueError):  # it does not fit the scenario
            baseline = gofdm.baseline(name, design.scenario)
            if _is_of_its_kind(baseline, design) and _meets_limits(baseline.metrics, options):
                levels_db.append(level_db(baseline, options))
    return min(levels_db)
