"""Mismatched receive filters: their levels against direct sums, their optimiser, and all that must use or keep them."""

import warnings
from dataclasses import asdict, replace

import numpy as np
import pytest

import arrivals
import gofdm_native as gofdm
import gpu_checks
import oracle
from gofdm_native import radar
from programs import emulated_gpu, python

CARRIER = 3.5e9
LINKS = [
    gofdm.Link(p, q, (0, 1.9e-6), (-700, 700)) if p == q else gofdm.Link(p, q, (0.2e-6, 1.9e-6), (-400, 400))
    for p in range(3)
    for q in range(3)
]
STATIONS = gofdm.Scenario(
    groups=3,
    subcarriers=144,
    fft_size=1024,
    subcarrier_spacing=30e3,
    cyclic_prefix=72,
    max_delay=60,
    sidelobe_start=14,
    max_doppler=700,
    doppler_bins=3,
    links=LINKS,
    carrier_frequency=CARRIER,
)
SMALL = gofdm.Scenario(groups=2, symbols=2, subcarriers=24, fft_size=128, max_delay=16, sidelobe_start=9)
QUICK = {"effort": "quick", "threads": 1}


@pytest.fixture(scope="module")
def prs():
    return gofdm.baseline("nr-prs", STATIONS)


@pytest.fixture(scope="module")
def filtered(prs):
    return gofdm.optimize_filter(prs, 1.5, apsl_limit_db=-30, threads=1)


def with_any_filter(scenario, seed=0):
    """Random pilots and a filter near them, at a scale and a phase of its own."""
    grid = oracle.random_grid(scenario, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of coarse grids
        design = gofdm.Design.from_grid(grid, scenario)
    return replace(design, filter=(grid + 0.5 * oracle.random_grid(scenario, seed + 1)) * (3 - 4j))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scenario_of", [oracle.random_scenario, oracle.random_pattern])
def test_the_metrics_match_the_direct_sum(scenario_of, seed):
    design = with_any_filter(s := scenario_of(seed), seed)
    expected = oracle.metrics(design.grid, s, design.filter)
    assert {name: getattr(design.metrics, name) for name in expected} == pytest.approx(expected, abs=1e-8)
    cells = oracle.ambiguity(design.grid, s, design.filter)[s.groups - 1, 0]
    np.testing.assert_allclose(abs(gofdm.ambiguity(design, p=s.groups - 1, q=0)), abs(cells), atol=1e-9)


@pytest.mark.parametrize("repeats", [None, "the pilots alone", "both"])
def test_a_links_level_matches_the_direct_sum(repeats):
    link = gofdm.Link(1, 0, 1.3e-6, 2e3)  # beyond the prefix
    s = replace(SMALL, symbols=4, cyclic_prefix=16, symbol_interval=30e-6, max_doppler=1e3, links=[link])
    design, code = with_any_filter(s), np.array([1, -1, 1, 1])[:, None]
    if repeats:
        design = replace(design, grid=design.grid[:, :1] * code)
        design = replace(design, filter=design.filter[:, :1] * code) if repeats == "both" else design
    expected = arrivals.worst_db(design.grid, s, s.links[0], filters=design.filter)
    assert design.metrics.cpsl_db == pytest.approx(expected, abs=0.02)
    assert design.worst_links()[0].level_db == pytest.approx(expected, abs=0.02)


def test_the_gradients_on_the_cpu():
    gpu_checks.filters_have_their_gradients("cpu")


def test_filters_on_the_stand_in():
    code = """
        import gofdm_native as gofdm, gpu_checks
        gpu_checks.filters_have_their_gradients("cuda")
        pilots = gofdm.baseline("cp-ofdm-gold", gpu_checks.TINY)
        found = [gofdm.optimize_filter(pilots, effort="quick", device=each).metrics for each in ("cuda", "cpu")]
        costs = [each.apsl_db + each.cpsl_db for each in (*found, pilots.metrics)]
        print(abs(costs[0] - costs[1]) < 0.3, costs[0] < costs[2] - 2, found[0].window_loss_db <= 1)"""
    assert python(code, emulated_gpu()) == "True True True\n"


def test_prs_for_three_stations(prs, filtered):
    assert np.array_equal(filtered.grid, prs.grid)
    assert (prs.filter, filtered.stop_reason) == (None, "completed")
    assert 1.49 < filtered.metrics.window_loss_db <= 1.5
    np.testing.assert_allclose((prs.grid * filtered.filter.conj()).sum((1, 2)), (abs(prs.grid) ** 2).sum((1, 2)))
    echo, neighbour = (arrivals.worst_db(prs.grid, STATIONS, x, 3, 2, filtered.filter) for x in STATIONS.links[:2])
    assert echo <= filtered.metrics.apsl_db + 0.3 <= -29.7
    assert neighbour <= filtered.metrics.cpsl_db + 0.3 <= -49.7
    assert set(filtered.history["papr_db"].round(2)) == {round(prs.metrics.frame_papr_db, 2)}


def test_the_least_integrated_sidelobes_are_those_of_least_squares():
    """Where the loss does not bind, the best filter is C⁻¹·x, with C the covariance of the sidelobes' own responses."""
    s = gofdm.Scenario(groups=1, symbols=1, subcarriers=16, fft_size=64, doppler_bins=1, sidelobe_start=5)
    pilots = gofdm.baseline("cp-ofdm-gold", s)
    x, lags = pilots.grid[0, 0], np.arange(5, 60)
    responses = x * np.exp(2j * np.pi * np.outer(lags, np.arange(16)) / 64)
    least = 1 / np.vdot(x, np.linalg.solve(responses.T @ responses.conj(), x)).real / len(lags)
    found = gofdm.optimize_filter(pilots, 3, sidelobes="integrated", threads=1).metrics
    assert found.auto_isl_db == pytest.approx(10 * np.log10(least), abs=0.02)


def test_a_filter_undoes_a_window_that_loses_too_much():
    pilots = gofdm.baseline("cp-ofdm-gold", replace(SMALL, range_window="hann"))
    assert pilots.metrics.window_loss_db > 1.9
    assert 0.99 < gofdm.optimize_filter(pilots, 1, **QUICK).metrics.window_loss_db <= 1
    with pytest.raises(ValueError, match=r"0.378 dB that the scenario's windows lose"):  # 2 of 24 weights are zero
        gofdm.optimize_filter(pilots, 0.3)


def test_both_sides_of_the_main_lobe_are_low_without_an_own_link():
    s = replace(SMALL, cyclic_prefix=16, max_doppler=0, links=[gofdm.Link(0, 1)])
    design = gofdm.optimize_filter(gofdm.baseline("cp-ofdm-gold", s), 2, **QUICK)
    assert design.scenario == s
    assert gofdm.evaluate(design, replace(s, links=None)).apsl_db < design.metrics.apsl_db + 1 < -25


def test_a_filter_repeats_with_its_pilots():
    s = gofdm.Scenario.for_nr(30e3, 4, 2, pulses=16, groups=3, neighbours=(50, 200), doppler_window="hamming")
    pilots = gofdm.baseline("prs-repeated", s)
    design = gofdm.optimize_filter(pilots, 2.5, **QUICK)
    ratios = (design.filter / design.grid).reshape(3, 16, -1)
    np.testing.assert_allclose(ratios, ratios[:, :1].repeat(16, 1), atol=1e-9)
    assert 2.49 < design.metrics.window_loss_db <= 2.5
    assert design.metrics.cpsl_db < pilots.metrics.cpsl_db - 3


def test_existing_groups_count_through_the_filter():
    old = gofdm.baseline("cp-ofdm-zc", replace(SMALL, groups=1))
    pilots = gofdm.optimize(replace(SMALL, groups=1), existing=old, method=gofdm.AWSGNet(steps=1), papr_limit_db=None)
    design = gofdm.optimize_filter(pilots, 2, apsl_weight=0, **QUICK)
    grid, filters = np.concatenate([design.grid, old.grid]), np.concatenate([design.filter, old.grid])
    zone = abs(oracle.ambiguity(grid, SMALL, filters))[..., np.r_[-16:17]]
    assert oracle.level(zone[1, 0]) < oracle.level(zone[0, 1]) - 10
    assert design.existing_cpsl_db == pytest.approx(oracle.level(zone[0, 1]))
    with pytest.warns(UserWarning, match="only the pilots of existing"):
        gofdm.optimize(SMALL, existing=design, method=gofdm.AWSGNet(steps=1), papr_limit_db=None)


def test_a_run_resumes_from_its_checkpoint(tmp_path):
    pilots, path = gofdm.baseline("cp-ofdm-gold", SMALL), tmp_path / "run.npz"
    stopped = gofdm.optimize_filter(pilots, checkpoint=path, callback=lambda p: p.step == 9, **QUICK)
    assert (stopped.stop_reason, stopped.metrics.window_loss_db <= 1) == ("callback", True)
    resumed = gofdm.optimize_filter(pilots, checkpoint=path, **QUICK)
    assert np.array_equal(resumed.filter, gofdm.optimize_filter(pilots, **QUICK).filter)
    with pytest.raises(ValueError, match="was made with pilots"):
        gofdm.optimize_filter(gofdm.baseline("cp-ofdm-zc", SMALL), checkpoint=path, **QUICK)


def test_bad_arguments_and_a_missed_limit(filtered):
    pilots = gofdm.baseline("cp-ofdm-gold", SMALL)
    for arguments, words in [
        ({"loss_db": -1}, "above 0"),
        ({"apsl_weight": 0.3, "cpsl_limit_db": -30}, "give only one"),
        ({"repeat_pulses": True}, "do not repeat"),
    ]:
        with pytest.raises(ValueError, match=words):
            gofdm.optimize_filter(pilots, **arguments)
    with pytest.raises(TypeError, match="design"):
        gofdm.optimize_filter(pilots.grid)
    with pytest.warns(UserWarning, match="CPSL limit.*loss_db"):
        assert not gofdm.optimize_filter(pilots, 0.1, cpsl_limit_db=-60, **QUICK).feasible
    with pytest.raises(ValueError, match="window does not apply"):
        radar.range_velocity_map(np.ones(5000), filtered, window=np.ones(144))


def test_the_map_is_the_correlation_with_the_filter():
    design = with_any_filter(replace(SMALL, cyclic_prefix=16, doppler_bins=1, range_window=np.linspace(1, 2, 24)))
    samples = np.random.default_rng(0).normal(size=(2 * 144, 2)).view(complex)[:, 0]
    received = np.fft.fft(samples.reshape(2, 144)[:, 16:], norm="ortho")[:, :24]
    taps = np.linspace(1, 2, 24) * oracle.replicas(design.grid, design.scenario, design.filter)[1]
    expected = 128 * np.fft.ifft((received * taps.conj()).sum(0), 128) / np.linalg.norm(taps)
    found = radar.range_velocity_map(samples, design, 28e9, group=1, undo_shift=False).values[0]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_target_under_a_neighbour_is_found_once_and_only_with_the_filter(prs, filtered, seed):
    target, neighbour = np.random.default_rng(seed).uniform((100, 40), (270, 280))
    scene = radar.Scene(
        carrier_frequency=CARRIER,
        targets=[radar.Target(range=target, snr_db=25)],
        interferers=[radar.Interferer(range=neighbour, velocity=5, snr_db=55, group=1)],
    )
    samples = radar.simulate(prs, scene, seed=seed)
    found = [radar.detect(radar.range_velocity_map(samples, each)) for each in (prs, filtered)]
    assert [[abs(each.range - target) < 10 for each in listed] for listed in found] == [[], [True]]


def test_an_array_lists_no_neighbour_as_a_slow_target():
    """Pulses that differ, so the filter's nulls hold only in its own sum over them."""
    sizes = {"pulses": 16, "max_delay": 30, "fft_size": 512, "neighbours": (50, 200)}
    pilots = gofdm.baseline("nr-prs", gofdm.Scenario.for_nr(30e3, 12, 2, comb_offset=[0, 0], **sizes))
    design = gofdm.optimize_filter(pilots, 4, **QUICK)
    noise = radar.simulate(design, radar.Scene(carrier_frequency=CARRIER), seed=9)
    for seed, velocity in enumerate((0, 2, 3)):
        neighbour = radar.Interferer(range=60, velocity=velocity, snr_db=65, group=1)
        samples = radar.simulate(design, radar.Scene(carrier_frequency=CARRIER, interferers=[neighbour]), seed=seed)
        with pytest.warns(UserWarning, match="no strong path"):
            (frame,) = radar.receive(
                design, np.stack([samples, noise], 1), CARRIER, start=0, framing="timed", array=True
            )
        assert [each for each in frame.detections if each.doppler != 0] == []


def test_a_target_is_received_at_its_own_range_with_the_stated_loss(prs, filtered):
    targets = [radar.Target(range=0, snr_db=70), radar.Target(range=170, snr_db=45)]
    samples = radar.simulate(prs, radar.Scene(carrier_frequency=CARRIER, targets=targets))
    (frame,) = radar.receive(filtered, np.pad(samples, 300))
    assert [each.range for each in frame.detections] == pytest.approx([0, 170], abs=0.5)
    clean = radar.simulate(prs, radar.Scene(carrier_frequency=CARRIER, targets=targets[:1], noise=False))
    matched, own = (abs(radar.range_velocity_map(clean, each).values[1]) for each in (prs, filtered))
    assert matched[0] / own[0] == pytest.approx(np.linalg.norm(filtered.filter[0]) / np.linalg.norm(prs.grid[0]), 1e-4)
    assert own[1] == pytest.approx(own[-1], rel=1e-3)


def test_the_audit_and_the_plots_use_the_filter():
    design = gofdm.optimize_filter(pilots := gofdm.baseline("cp-ofdm-gold", SMALL), 2, **QUICK)
    clean = radar.Radio(backoff_db=None, image_db=None, phase_noise_dbc=None)
    found, own = radar.audit(design, radio=clean), design.metrics
    assert own.cpsl_db < pilots.metrics.cpsl_db - 10
    for each in (found.quantized[16], found.radio, gofdm.evaluate(design), gofdm.transfer(design, "otfs").metrics):
        assert (each.apsl_db, each.cpsl_db) == pytest.approx((own.apsl_db, own.cpsl_db), abs=0.1)
    assert found.fine_grid.window_loss_db == pytest.approx(own.window_loss_db)
    cut = abs(gofdm.ambiguity(design, p=0, q=0)[4]) ** 2, abs(gofdm.ambiguity(design, p=1, q=1)[4]) ** 2
    ratios = [each[np.r_[9:17, -16:-8]].sum() / each[np.r_[-8:9]].sum() for each in cut]
    assert found.integrated_sidelobes_db == pytest.approx(10 * np.log10(max(ratios)))
    lines = {line.get_label(): max(line.get_ydata()) for line in design.plot("delay", pair=(0, 1)).axes[0].lines}
    assert lines["this design"] <= own.cpsl_db + 1e-6 < lines["matched filter"] - 5
    matrix = design.plot("cross").axes[0].images[0].get_array()
    assert (matrix.diagonal().max(), matrix[0, 1]) == pytest.approx((own.apsl_db, own.cpsl_db))


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.npz", {}), ("a.mat", {}), ("a.sigmf", {}), ("a.sigmf-meta", {"center": True, "framing": "nr"})],
)
def test_a_file_keeps_the_filter(filtered, tmp_path, name, options):
    filtered.save(tmp_path / name, **options)
    found = gofdm.read(tmp_path / name, quiet=True)
    np.testing.assert_allclose(found.filter / found.grid, filtered.filter / filtered.grid, atol=1e-6)
    assert found.metrics.cpsl_db < -49


@pytest.mark.parametrize("name", ["a.csv", "a.cf32"])
def test_an_export_says_that_it_lacks_the_filter(filtered, tmp_path, name):
    with pytest.warns(UserWarning, match="no place for the receive filter"):
        filtered.save(tmp_path / name)


def test_the_command(command, tmp_path):
    gofdm.baseline("cp-ofdm-gold", SMALL).save(tmp_path / "pilots.npz")
    flags = ["--loss-db", "2", "--cpsl-limit-db", "-22", "--effort", "quick", "-o", tmp_path / "better.npz"]
    found = command.json("optimize-filter", tmp_path / "pilots.npz", *flags)
    assert found["metrics"] == pytest.approx(asdict(gofdm.load(tmp_path / "better.npz").metrics))
    assert found["metrics"]["cpsl_db"] <= -22 < found["baselines"]["matched filter"]["cpsl_db"]
    assert found["settings"]["filter"]["loss_db"] == 2
