from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gofdm_native as gofdm
import oracle
from gofdm_native import radar
from gofdm_native.radar._comparison import Experiment, run_experiment
from programs import python

C, CARRIER = 299_792_458.0, 28e9
SCENARIO = gofdm.Scenario(
    groups=3,
    symbols=4,
    subcarriers=64,
    fft_size=256,
    cyclic_prefix=40,
    max_doppler=20e3,
    doppler_bins=9,
    subcarrier_indices=range(-32, 32),
)
SAMPLE = C / (2 * 256 * 120e3)  # metres
ZC = gofdm.baseline("cp-ofdm-zc", SCENARIO)


@pytest.fixture(scope="module")
def design():
    return gofdm.optimize(SCENARIO, fdss="rrc", effort="quick")


def velocity_of(doppler):
    return -doppler * C / (2 * CARRIER)


def quiet(design, *targets, **rest):
    return radar.simulate(design, radar.Scene(targets=targets, noise=False, **rest))


def received_in_time(design, metres, velocity):
    """The transmitted signal at the time that it left, from the geometry alone, mixed down by the carrier."""
    s = design.scenario
    times = np.arange(round(((s.symbols - 1) * oracle.interval(s) * 120e3 + 1) * 256) + s.cyclic_prefix) / (256 * 120e3)
    trip = 2 * (metres + velocity * times) / C
    symbol, since = np.divmod(times - 2 * metres / C, oracle.interval(s))
    sending = (symbol >= 0) & (since < (1 + s.cyclic_prefix / 256) / 120e3)
    tones = np.exp(2j * np.pi * 120e3 * np.outer(since - s.cyclic_prefix / (256 * 120e3), oracle.bins(s)[0]))
    return (
        sending * (design.grid[0, symbol.astype(int) * sending] * tones).sum(1) * np.exp(-2j * np.pi * CARRIER * trip)
    )


@pytest.mark.parametrize(("delay", "doppler_bin"), [(0, 4), (0, 6), (17, 2), (40, 7)])
def test_a_noiseless_targets_map_is_the_shifted_ambiguity_function(design, delay, doppler_bin):
    doppler = oracle.shifts(SCENARIO)[doppler_bin]
    samples = quiet(design, radar.Target(range=delay * SAMPLE, velocity=velocity_of(doppler), snr_db=0))
    image = radar.range_velocity_map(
        samples, design, CARRIER, velocities=velocity_of(doppler - oracle.shifts(SCENARIO))
    )
    expected = abs(oracle.ambiguity(design.grid, SCENARIO)[0, 0][:, (delay - np.arange(256)) % 256])
    np.testing.assert_allclose(abs(image.values)[4], expected[4], atol=1e-9)
    # Off the target's own Doppler row, the delayed samples that come from the prefix have another phase than in the AF.
    turns = 2 * abs(np.sin(np.pi * oracle.shifts(SCENARIO) / 120e3))[:, None]
    assert (abs(abs(image.values) - expected) <= 1e-9 + turns * delay / 256).all()


@pytest.mark.parametrize(
    ("metres", "velocity", "interval"), [(61.3, 40, None), (140.9, -75, None), (500.2, 20, 12.5e-6)]
)
def test_the_scene_equals_a_simulation_in_time(design, metres, velocity, interval):
    design = replace(design, scenario=replace(SCENARIO, symbol_interval=interval))
    expected, found = (
        received_in_time(design, metres, velocity),
        quiet(design, radar.Target(range=metres, velocity=velocity)),
    )
    np.testing.assert_allclose(found * np.vdot(found, expected) / np.vdot(found, found), expected, atol=1e-7)


@pytest.mark.parametrize(("metres", "velocity"), [(61.3, 40), (140.9, -75)])
def test_the_signs_and_the_interpolation(design, metres, velocity):
    recorded = received_in_time(design, metres, velocity).astype(np.complex64)
    found = radar.detect(radar.range_velocity_map(recorded, design, CARRIER))[0]
    assert found.range == pytest.approx(metres, abs=0.05 * SAMPLE)
    assert found.velocity == pytest.approx(velocity, abs=1)


def test_an_echo_later_than_the_prefix_loses_what_falls_outside():
    def peak(delay):
        samples = quiet(ZC, radar.Target(range=delay * SAMPLE, snr_db=0))
        return abs(radar.range_velocity_map(samples, ZC, CARRIER).values[4, delay])

    assert peak(40) == pytest.approx(1)
    assert peak(40 + 64) == pytest.approx(0.75, abs=0.06)


def test_a_null_in_the_grid_amplifies_no_noise():
    design = gofdm.optimize(SCENARIO, fdss=np.arange(64) % 3, effort="quick", papr_limit_db=None)
    maps = [radar.range_velocity_map(radar.simulate(design, radar.Scene(), seed=n), design, CARRIER) for n in range(60)]
    assert np.mean([abs(image.values) ** 2 for image in maps]) == pytest.approx(1, rel=0.06)


def test_an_interferer_shows_as_the_cross_ambiguity(design):
    samples = quiet(design, interferers=[radar.Interferer(range=0, group=2, snr_db=0)])
    found = abs(radar.range_velocity_map(samples, design, CARRIER).values)
    np.testing.assert_allclose(found, abs(oracle.ambiguity(design.grid, SCENARIO)[2, 0][:, -np.arange(256)]), atol=1e-9)


@pytest.mark.parametrize("backoff_db", [-3, 4, None])
def test_the_rapp_amplifier(backoff_db):
    target = radar.Target(range=0, snr_db=10 * np.log10(4 * 256))
    linear, driven = (
        quiet(ZC, target),
        quiet(ZC, target, amplifier=radar.Amplifier(backoff_db=backoff_db, smoothness=2)),
    )
    x = linear * 10 ** (-(ZC.metrics.frame_papr_db if backoff_db is None else backoff_db) / 20)
    np.testing.assert_allclose(driven, x / (1 + abs(x) ** 4) ** 0.25, atol=1e-9)


@pytest.mark.parametrize("snr_db", [11, 14, 17])
def test_the_detection_rate_is_within_two_db_of_a_known_noise_levels(snr_db):
    """Marcum's Q at the same rate for each cell bounds it. The CFAR and the search lose the rest."""
    scene, frames = radar.Scene(targets=[radar.Target(range=20 * SAMPLE, snr_db=snr_db)]), 300
    images = (
        radar.range_velocity_map(radar.simulate(ZC, scene, seed=n), ZC, CARRIER, velocities=[0]) for n in range(frames)
    )
    hits = sum(any(abs(each.range / SAMPLE - 20) < 2 for each in radar.detect(image, 1e-3)) for image in images)
    low, high = (stats.ncx2.sf(-2 * np.log(1e-3), 2, 2 * 10 ** (level / 10)) for level in (snr_db - 2, snr_db))
    assert low - 0.03 < hits / frames <= high + 0.03


def test_the_plain_map_is_the_default_with_links_or_at_low_speeds(design):
    def same_as_plain(own):
        samples = quiet(own, radar.Target(range=50, velocity=40))
        maps = [radar.range_velocity_map(samples, own, CARRIER, undo_shift=undo).values for undo in (None, False)]
        return np.array_equal(*maps)

    assert not same_as_plain(design)
    assert same_as_plain(replace(design, scenario=replace(SCENARIO, links=[gofdm.Link(0, 1)])))
    assert same_as_plain(replace(ZC, scenario=replace(SCENARIO, max_doppler=2e3)))


def test_a_strong_neighbour_does_not_blind_the_detector():
    scene = radar.Scene(targets=[radar.Target(range=5 * SAMPLE, snr_db=40), radar.Target(range=33 * SAMPLE, snr_db=25)])
    found = radar.detect(radar.range_velocity_map(radar.simulate(ZC, scene), ZC, CARRIER, window=np.hamming(64)))
    assert [round(detection.range / SAMPLE) for detection in found] == [5, 33]


@pytest.mark.parametrize("max_delay", [None, 300])
@pytest.mark.parametrize("doppler", [-20e3, 0, 20e3])
def test_a_target_is_found_once_at_the_edges_of_the_zone(max_delay, doppler):
    """The search takes a row in runs of 256 columns, so a run's end is tried too."""
    zc = gofdm.baseline("cp-ofdm-zc", replace(SCENARIO, fft_size=512, cyclic_prefix=511, max_delay=max_delay))
    sample, last = SAMPLE / 2, max_delay or 511
    for delay in (0, 1, 255, 256, 257, 258, last - 1, last):
        target = radar.Target(range=delay * sample, velocity=velocity_of(doppler), snr_db=40)
        image = radar.range_velocity_map(radar.simulate(zc, radar.Scene(targets=[target])), zc, CARRIER)
        (found,) = radar.detect(image, 1e-9)
        assert abs((found.range / sample - delay + 256) % 512 - 256) < 0.5


def test_the_comparison_holds_its_false_alarm_rate():
    """A target that is not there, in a gate of one of the 64 range cells, is found only by a false alarm."""
    cases = {str(snr): radar.Scene(targets=[radar.Target(range=100, snr_db=snr)]) for snr in (-200, 25)}
    absent, loud = run_experiment(ZC, Experiment("", "", cases), 600, 0.7, seed=1).values()
    assert absent.low < 1 - 0.3 ** (1 / 64) < absent.high
    assert loud.detection_rate == 1
    assert (loud.low, loud.high) == pytest.approx((600 / (600 + stats.norm.ppf(0.975) ** 2), 1))  # Wilson's interval


def test_the_comparison_does_not_depend_on_where_a_target_lies_between_the_samples():
    design, cell = gofdm.optimize(sidelobe_mask_db="sloped", effort="quick"), C / (2 * 204 * 120e3)
    weak = radar.Target(range=9 * cell, snr_db=27)
    cases = {x: radar.Scene(targets=[weak, radar.Target(range=x * cell, snr_db=45)]) for x in (1, 1.1, 1.2, 1.3)}
    rates = run_experiment(design, Experiment("", "", cases), 200, 0.05, 0)
    assert np.ptp([rate.threshold_db for rate in rates.values()]) < 1


def test_the_command(command, design, tmp_path):
    design.save(tmp_path / "d.npz")
    result = command.json("simulate", tmp_path / "d.npz", "--trials", 8, "--false-alarm-rate", 0.25)
    assert [scene["title"][-5:-1] for scene in result["scenes"]] == ["APSL", "CPSL", "PAPR"]
    assert {"this design", "the same, sloped mask", "cp-ofdm-zc, Hamming"} < set(result["scenes"][0]["results"])
    assert (tmp_path / "d-scenes.png").stat().st_size > 10000

    scene = tmp_path / "$x^{$.toml"
    scene.write_text("[[targets]]\nrange = 90\nsnr_db = 30\n[[interferers]]\nrange = 5\n[amplifier]\nbackoff_db = 1\n")
    assert command("simulate", tmp_path / "d.npz", scene, "--trials", 40, "--no-other-mask") == 0
    assert "100 (91-100)" in command.out
    for text, message in [("[[targets]]\nrnage = 1", "did you mean 'range'"), ("[targets]\nrange = 1", "two brackets")]:
        scene.write_text(text)
        assert command("simulate", tmp_path / "d.npz", scene) == 2
        assert message in command.err


def test_the_audit_sees_peaks_between_the_points():
    coarse = replace(
        SCENARIO, subcarriers=16, fft_size=20, cyclic_prefix=0, subcarrier_indices=None, doppler_bins=2, oversampling=1
    )
    design = gofdm.optimize(coarse, effort="quick")
    found = radar.audit(design)
    expected = oracle.metrics(design.grid, replace(coarse, fft_size=80, doppler_bins=5, sidelobe_start=4))
    assert {name: getattr(found.fine_grid, name) for name in expected} == pytest.approx(expected)
    assert found.fine_grid.papr_db > found.design_grid.papr_db + 1
    errors = [abs(found.quantized[bits].apsl_db - design.metrics.apsl_db) for bits in (8, 12, 16)]
    assert errors[0] > errors[1] > errors[2] > 0


def test_the_audits_figures_for_known_spectra(command, tmp_path):
    flat = radar.audit(gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1)))
    assert flat.integrated_sidelobes_db == pytest.approx(-9.68, abs=0.02)  # a sinc has 90.3% of its energy in its lobe
    assert (flat.ripple_db, flat.estimation_loss_db) == pytest.approx((0, 0), abs=1e-9)
    np.save(tmp_path / "g.npy", ZC.grid * np.tile([1, 2], 32))
    found = command.json("evaluate", tmp_path / "g.npy", "--audit")["audit"]
    assert found["ripple_db"] == pytest.approx(10 * np.log10(4))
    assert found["symbol_estimation_loss_db"] == pytest.approx(10 * np.log10(2.5 * 0.625))


@pytest.mark.slow
def test_the_reference_design_holds_between_the_points(reference_design):
    found = radar.audit(reference_design)
    for name in ("apsl_db", "cpsl_db", "papr_db", "frame_papr_db"):
        assert 0 <= getattr(found.fine_grid, name) - getattr(found.design_grid, name) <= 0.15


def test_the_optimizer_does_not_import_the_radar():
    assert python("import sys, gofdm_native; print('gofdm_native.radar' in sys.modules)") == "False\n"
