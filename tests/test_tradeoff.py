"""The surface, the bounds, and the paper's figures in their quick form."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.signal.windows import chebwin

import gofdm_native as gofdm
import oracle
from cases import SMALL
from gofdm_native._studies.store import PointScore
from gofdm_native._studies.tradeoff import Surface


def test_the_surface(tmp_path):
    arguments = {"papr_limits_db": [4, 1.5], "apsl_weights": [0.1, 0.5, 0.9], "effort": "quick"}
    surface = gofdm.tradeoff(SMALL, tmp_path, **arguments)
    points = np.array([(metrics.apsl_db, metrics.cpsl_db) for metrics in surface.metrics])
    for (limit, curve), allowed in zip(surface.curves().items(), (3, 6), strict=True):
        beaten = [(points[:allowed] < point).all(axis=1).any() for point in points[:allowed]]
        assert sorted(curve) == [index for index in range(allowed - 3, allowed) if not beaten[index]], limit
        assert (np.diff(points[curve], axis=0) * [-1, 1] > 0).all()
    assert {trace.get_label() for trace in surface.plot().axes[1].lines} > {"PAPR ≤ 4 dB"}
    levels = np.array([(metrics.apsl_db, metrics.cpsl_db) for metrics in surface.metrics]).reshape(2, 3, 2)
    assert (np.diff(levels[..., 0]) < 0).all()
    assert (np.diff(levels[..., 1]) > 0).all()
    assert levels[1, 1].sum() < levels[0, 1].sum()
    assert len(list(tmp_path.glob("designs/*"))) == 6
    for curve, index in zip(levels, surface.turning_points().values(), strict=True):
        near = curve[curve[:, 0] <= curve[:, 0].min() + 6]
        assert curve[index % 3].sum() == near.sum(axis=1).min()
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("designs/*")}
    assert gofdm.tradeoff(SMALL, tmp_path, **arguments).metrics == surface.metrics
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.glob("designs/*")}


@pytest.mark.parametrize(
    "sizes", [{"groups": 6, "subcarriers": 48}, {"groups": 4, "subcarriers": 36, "doppler_bins": 1}]
)
@pytest.mark.filterwarnings("ignore:the design has given up its main lobe")  # at the lowest weight
def test_no_point_is_worse_than_a_design_of_its_own(sizes, tmp_path):
    """The first has optima far apart, and the second a CPSL below the optimiser's floor."""
    scenario = gofdm.Scenario(fft_size=256, **sizes)
    surface = gofdm.tradeoff(scenario, tmp_path, papr_limits_db=[2, 4], apsl_weights=[0.1, 0.5, 0.9], effort="quick")
    for point, kept in zip(surface.points, surface.metrics, strict=True):
        own, weight = gofdm.optimize(scenario, sequence="free", effort="quick", **point).metrics, point["apsl_weight"]
        assert weight * (kept.apsl_db - own.apsl_db) + (1 - weight) * (kept.cpsl_db - own.cpsl_db) < 0.05, point


def test_the_turning_point_is_not_a_design_that_gave_up_its_main_lobe(monkeypatch):
    pairs = [(-1, -60), (-19, -26), (-20.5, -25.5), (-21, -22)]
    scores = {str(i): PointScore(gofdm.Metrics(*pair, 2, 2, 1), True) for i, pair in enumerate(pairs)}
    surface = Surface(None, [{"papr_limit_db": 2, "apsl_weight": 0.5}] * 4, list(scores), scores)
    assert surface.turning_points() == {2: 2}
    monkeypatch.setattr(Surface, "__iter__", lambda self: iter([gofdm.baseline("cp-ofdm-zc")]))
    lines = surface.plot(ax=Figure().subplots()).axes[0].lines
    assert [line.get_xdata().tolist() for line in lines if line.get_linestyle() == "-"] == [[-19, -20.5, -21]]
    assert [-1] in [line.get_xdata().tolist() for line in lines if line.get_marker() == "x"]


def test_the_command(command, tmp_path):
    sizes = ["--groups", 3, "--subcarriers", 12, "--fft-size", 64, "--effort", "quick"]
    assert command("tradeoff", *sizes, "--papr-limits-db", "2,3", "--apsl-weights", "0.3,0.7", "-o", tmp_path) == 0
    assert command.out.count("turning point") == 2
    assert "not a proven limit" in command.out
    assert (tmp_path / "tradeoff.png").stat().st_size > 10000


def test_the_bounds_at_the_reference_scenario():
    chebyshev = -20 * np.log10(np.cosh(203 * np.arccosh(1 / np.cos(np.pi * 10 / 2048))))
    assert chebyshev - 0.1 < gofdm.apsl_bound() <= chebyshev
    assert gofdm.cpsl_bound(None, -20.5) == pytest.approx(
        10 * np.log10((30 / 816 - (19 + 2029 / 10**2.05) / 2048) / 29)
    )


@pytest.mark.filterwarnings("ignore:This window is not suitable")
def test_a_chebyshev_spectrum_meets_the_apsl_bound():
    scenario = gofdm.Scenario(groups=1, symbols=1, subcarriers=40, fft_size=1024, doppler_bins=1, sidelobe_start=37)
    bound = gofdm.apsl_bound(scenario)
    assert 0 <= gofdm.evaluate(np.sqrt(chebwin(40, -bound))[None, None], scenario).apsl_db - bound < 0.1


@pytest.mark.parametrize("seed", range(25))
def test_no_design_beats_the_bounds(seed):
    scenario = replace(oracle.random_scenario(seed), max_delay=None, doppler_bins=1 + 2 * (seed % 2))
    scenario = replace(scenario, groups=12, symbols=1) if seed % 3 == 0 else scenario
    for weight in (0, 1):
        metrics = gofdm.optimize(
            scenario, sequence="free", apsl_weight=weight, papr_limit_db=None, effort="quick"
        ).metrics
        assert gofdm.apsl_bound(scenario) <= metrics.apsl_db + 1e-9
        assert gofdm.cpsl_bound(scenario, metrics.apsl_db) <= metrics.cpsl_db + 1e-9


@pytest.mark.parametrize("change", [{"doppler_bins": 4}, {"max_delay": 100}])
def test_the_bounds_say_when_they_do_not_apply(change):
    scenario = gofdm.Scenario(**change)
    assert gofdm.apsl_bound(scenario) == gofdm.cpsl_bound(scenario, -20) == -np.inf


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_reproduce_quickly_and_resume(command, tmp_path):
    assert command("reproduce", "--quick", "--figure", 6, "-o", tmp_path) == 0
    assert ([path.name for path in tmp_path.glob("*.png")], len(list(tmp_path.rglob("*.npz")))) == (["figure6.png"], 9)
    result = command.json("reproduce", "--quick", "-o", tmp_path)
    assert sorted(path.name for path in tmp_path.glob("*.png")) == [f"figure{n}.png" for n in (2, 4, 5, 6, 7, 8)]
    assert {claim["figure"] for claim in result["claims"]} == set("245678")
    assert sum(bool(claim["awsgnet"]) for claim in result["claims"]) >= 7
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    assert command.json("reproduce", "--quick", "-o", tmp_path) == result
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
