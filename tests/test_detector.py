"""The detector on hard scenes and on faulty arrays, with a channel of the tests' own."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import gofdm_native as gofdm
import oracle
from gofdm_native import radar

C, CARRIER = 299_792_458.0, 5e9
WINDOWS = {"range_window": "hamming", "doppler_window": "hamming"}
SCENARIO = gofdm.Scenario.for_nr(
    30e3, 20, 4, pulses=32, groups=1, fft_size=512, max_delay=50, max_doppler=650, carrier_frequency=CARRIER, **WINDOWS
)  # to 488 m and 19 m/s, of the 5 km and 30 m/s that the pattern tells apart
DESIGN = gofdm.baseline("prs-repeated", SCENARIO)


def pilots(*echoes, shape=(1, 1), design=DESIGN, seed=0):
    """Each echo is (metres, metres per second, azimuth, elevation, amplitude), in noise of unit power."""
    s, (row, column) = design.scenario, np.divmod(np.arange(np.prod(shape)), shape[1])
    times, bins = np.array(s.symbol_times)[:, None], np.broadcast_to(oracle.bins(s), design.grid[0].shape)
    hertz, times = s.subcarrier_spacing * (bins - (bins.min() + bins.max()) / 2), times - times.mean()
    total = np.random.default_rng(seed).normal(0, 0.5**0.5, (*bins.shape, 2 * len(row))).view(complex)
    for metres, velocity, azimuth, elevation, amplitude in echoes:
        turn, rise = np.radians([azimuth, elevation])
        turns = (hertz * metres + (hertz + CARRIER) * velocity * times) * 2 / C
        steering = np.exp(1j * np.pi * (column * np.sin(turn) * np.cos(rise) + row * np.sin(rise)))
        total += (amplitude * design.grid[0] * np.exp(-2j * np.pi * turns))[..., None] * steering
    return total


def movers(values, rows=1, design=DESIGN, **options):
    (frame,) = radar.receive_grid(design, values, array_rows=rows, **options)
    return [each for each in frame.detections if each.velocity != 0]


def places(found):
    return sorted(((each.range, each.velocity, each.azimuth, each.elevation) for each in found), key=lambda x: x[2])


def near(*echoes):
    return [pytest.approx(each[:4], abs=2.5) for each in sorted(echoes, key=lambda x: x[2])]


LEAKAGE, DRONE = (0, 0, 0, 0, 300), (310, -9, 25, 35, 0.3)


@pytest.mark.parametrize(
    ("wanted", "others"),
    [
        ([DRONE], []),
        ([DRONE, (310, -9, -20, 10, 0.2j)], []),
        ([DRONE], [(200, 26, -30, 5, 30)]),
        ([DRONE], [(200, 50, -30, 5, 30)]),
        ([DRONE], [(100, 66.5, -40, 0, 10)]),
        ([DRONE], [(1400, 12, -30, 5, 30)]),
        ([DRONE], [(700, -27, 10, 0, 100)]),
        ([DRONE, (120, -9.5, -10, 0, 30)], []),
    ],
    ids=[
        "alone",
        "in one cell",
        "too fast",
        "aliased",
        "no ICI",
        "at the comb's repeat",
        "too far and fast",
        "a lorry",
    ],
)
def test_a_planar_array_lists_what_is_in_the_zone_and_nothing_else(wanted, others):
    assert places(movers(pilots(LEAKAGE, *wanted, *others, shape=(3, 4)), 3)) == near(*wanted)


@pytest.mark.parametrize("seed", range(2))
def test_clutter_that_sways_is_no_target(seed):
    rng = np.random.default_rng(seed)
    leaves = [(rng.uniform(40, 450), rng.laplace(0, 0.12), rng.uniform(-60, 60), 0, 2) for _ in range(60)]
    assert places(movers(pilots(LEAKAGE, DRONE, *leaves, shape=(2, 2), seed=seed), 2)) == near(DRONE)


@pytest.mark.parametrize("velocity", [0.05, -0.3, 0.7, 1.5])
def test_a_slow_target_is_listed_once_with_its_velocity(velocity):
    (frame,) = radar.receive_grid(DESIGN, pilots((200, velocity, 0, 0, 5)))
    assert [(each.range, each.velocity) for each in frame.detections] == [pytest.approx((200, velocity), abs=0.25)]
    assert frame.detections[0].velocity == pytest.approx(velocity, abs=0.02)


@pytest.mark.parametrize("amplitude", [0.06, 10])
def test_a_target_that_crosses_range_cells_is_followed(amplitude):
    sizes = {"pulses": 32, "period": 5e-3, "groups": 1, "max_delay": 60, "max_doppler": 90}
    scenario = gofdm.Scenario.for_nr(120e3, 132, 12, symbols_per_pulse=1, fft_size=2048, **sizes)
    design = gofdm.baseline("prs-repeated", scenario)
    # At this carrier, 90 Hz is 27 m/s, and 22 m/s crosses 4.5 cells of 0.79 m.
    times, bins = np.array(scenario.symbol_times)[:, None], np.broadcast_to(oracle.bins(scenario), design.grid[0].shape)
    hertz = 5e8 + 120e3 * (bins - bins.mean())
    echo = amplitude * design.grid[0] * np.exp(-4j * np.pi * hertz * (20 + 22 * (times - times.mean())) / C)
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (*bins.shape, 2)) @ [1, 1j]
    (found,) = movers(2 * echo + noise, design=design, carrier_frequency=5e8)
    assert (found.range, found.velocity) == pytest.approx((20, 22), abs=0.15)
    assert found.snr_db == pytest.approx(10 * np.log10(4 * amplitude**2 * bins.size), abs=2.5)


@pytest.mark.parametrize("gain_error", [0, 0.06])
def test_two_errors_in_three_are_within_the_uncertainty(gain_error):
    rng, errors = np.random.default_rng(1), []
    for seed in range(30):
        values = pilots((310, -9, 25, 35, 1), shape=(3, 3), seed=seed)
        (each,) = movers(values * (1 + gain_error * rng.normal(0, 0.5**0.5, 18).view(complex)), 3)
        truth = zip(("range", "velocity", "azimuth", "elevation"), DRONE, strict=False)
        errors.append([(getattr(each, name) - true) / getattr(each, f"{name}_uncertainty") for name, true in truth])
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1] * 4, abs=0.4)


def test_one_row_measures_the_angle_from_its_plane_and_the_amplitude():
    (found,) = movers(pilots((310, -9, 40, 50, 2 - 1j), shape=(1, 5)))
    assert np.sin(np.radians(found.azimuth)) == pytest.approx(np.sin(np.radians(40)) * np.cos(np.radians(50)), abs=0.01)
    assert (np.isnan(found.elevation), found.amplitude) == (True, pytest.approx(2 - 1j, abs=0.06))


def late(values, channels, samples):
    ramp = np.exp(-2j * np.pi * oracle.bins(SCENARIO) * samples / 512)[..., None]
    return values * np.where(np.isin(np.arange(values.shape[2]), channels), ramp, 1)


@pytest.mark.parametrize(
    ("fault", "words", "has_angles"),
    [
        (lambda x: x * [0, 1, 1, 1, 1, 1], "channel 0 is silent", True),
        (lambda x: np.dstack([x[..., :4], pilots(), x[..., 5:]]), "channel 4 is silent", True),
        (lambda x: late(x, [0, 5], 2), "channels 0 and 5 are about 2", True),
        (lambda x: x[..., [0, 2, 1, 3, 4, 5]], "calibrate", False),
        (lambda x: x * np.exp(1j * np.arange(6) ** 3), "calibrate", False),
    ],
)
def test_a_faulty_array_is_named(fault, words, has_angles):
    with pytest.warns(UserWarning, match=words):
        (found,) = movers(fault(pilots(LEAKAGE, DRONE, shape=(2, 3))), 2)
    assert places([found]) == [
        pytest.approx((310, -9, *([25, 35] if has_angles else [np.nan] * 2)), abs=2, nan_ok=True)
    ]


def as_samples(values):
    """The pilots as a capture with 400 samples before the frame."""
    columns = [replace(DESIGN, grid=each[None]) for each in np.moveaxis(values, 2, 0)]
    bodies = np.stack([gofdm.modulate(each.grid, SCENARIO)[0] for each in columns], axis=-1)
    starts = np.rint((np.array(SCENARIO.symbol_times) - SCENARIO.symbol_times[0]) * 512 * 30e3).astype(int) + 400
    samples = np.zeros((starts[-1] + 1200, values.shape[2]), complex)
    samples[starts[:, None] + np.arange(bodies.shape[1])] = bodies
    return samples


def test_a_grid_gives_what_its_samples_give():
    values = pilots(LEAKAGE, DRONE, (150, 0, -30, 0, 3), shape=(2, 2))
    (grid,) = radar.receive_grid(DESIGN, values, array_rows=2)
    (timed,) = radar.receive(DESIGN, as_samples(values), framing="timed", start=400, array=True, array_rows=2)
    assert timed.time - grid.time == pytest.approx(400 / (512 * 30e3))
    assert grid.time == pytest.approx(np.ptp(SCENARIO.symbol_times) / 2 + (36 + 256) / (512 * 30e3))
    assert len(grid.detections) == 3
    for own, other in zip(grid.detections, timed.detections, strict=True):
        assert np.hstack([*own.record().values()]) == pytest.approx(np.hstack([*other.record().values()]), abs=0.2)


def test_an_unplugged_first_channel_loses_no_frame():
    samples = as_samples(pilots(LEAKAGE, DRONE, shape=(1, 4))) * [1e-6, 1, 1, 1]
    with pytest.warns(UserWarning, match="channel 0 is silent"):
        (frame,) = radar.receive(DESIGN, samples, framing="timed", array=True)
    assert [round(each.range) for each in frame.detections] == [0, 310]


def test_calibration_from_a_reflector():
    gains, options = np.array([1, 2j, -0.5, 1 - 1j]), {"framing": "timed", "array_rows": 2}
    samples = as_samples(pilots(LEAKAGE, (150, 0, -30, 10, 3), DRONE, shape=(2, 2))) * gains
    found = radar.calibrate(DESIGN, samples, 150, -30, 10, **options)
    assert found == pytest.approx(gains, rel=0.03)
    (frame,) = radar.receive(DESIGN, samples, array=True, array_gains=found, **options)
    assert places(frame.detections[2:]) == near(DRONE)
    with pytest.raises(ValueError, match="no echo was found at 420 m"):
        radar.calibrate(DESIGN, samples, 420, 0, **options)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (np.transpose, {}, "transposed"),
        (lambda x: 0 * x, {}, "all zero"),
        (lambda x: x, {"array_rows": 3}, "must divide the 4 antennas"),
        (lambda x: x, {"array_spacing": 0.03}, "wavelengths and not in metres"),
    ],
)
def test_a_wrong_grid_is_refused(change, options, cause):
    with pytest.raises(ValueError, match=cause):
        radar.receive_grid(DESIGN, change(pilots(shape=(2, 2))), **options)


def test_the_drone_is_the_brightest_cell_of_the_map(command, tmp_path):
    DESIGN.save(tmp_path / "d.npz")
    np.save(tmp_path / "grid.npy", pilots(LEAKAGE, DRONE, shape=(1, 2)))
    said = command.json("receive", tmp_path / "d.npz", tmp_path / "grid.npy", "--grid", "--map", tmp_path / "map.npz")
    with np.load(tmp_path / "map.npz") as saved:
        row, column = np.unravel_index(saved["snr_db"].argmax(), saved["snr_db"].shape)
        assert (saved["ranges"][column], saved["velocities"][row]) == pytest.approx((310, -9), abs=5)
        assert saved["snr_db"].max() == pytest.approx(said["frames"][0]["detections"][1]["snr_db"], abs=0.5)


def test_a_scaled_map_gives_the_same_detections_and_a_changed_one_is_refused():
    design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
    image = radar.range_velocity_map(
        radar.simulate(design, radar.Scene(targets=[radar.Target(range=60, snr_db=60)])), design
    )
    (found,), (scaled,) = radar.detect(image), radar.detect(replace(image, values=3j * image.values))
    assert (scaled.range, scaled.snr_db, scaled.amplitude) == pytest.approx(
        (found.range, found.snr_db, 3j * found.amplitude)
    )
    with pytest.raises(ValueError, match="may be scaled, but not changed"):
        radar.detect(replace(image, values=abs(image.values)))


@pytest.mark.parametrize("kind", ["nr-prs", "cp-ofdm-gold"])
def test_an_empty_scene_through_a_real_radio_has_nothing_that_moves(kind):
    scenario = gofdm.Scenario.for_nr(30e3, 12, 4, pulses=32, groups=1, fft_size=256, carrier_frequency=3.5e9)
    design = gofdm.baseline(kind, scenario)
    for seed in range(3):
        with warnings.catch_warnings(action="ignore"):  # the amplifier may make range zero uncertain
            (frame,) = radar.receive(design, radar.simulate(design, radar.Scene(radio=radar.Radio()), seed=seed))
        assert [each for each in frame.detections if each.velocity != 0 or each.range < 0] == []


def test_an_amplifiers_distortion_that_is_rejected_is_no_drooping_gain():
    scenario = gofdm.Scenario.for_nr(120e3, 12, 4, pulses=24, groups=1, fft_size=512, carrier_frequency=28e9)
    design = gofdm.baseline("cp-ofdm-zc", scenario)
    for seed in range(25, 30):
        samples = radar.simulate(design, radar.Scene(radio=radar.Radio(antennas=4)), seed=seed)
        assert radar.receive(design, samples, array=True)[0].good


def test_impulses_that_a_radio_distorts_give_no_moving_target():
    scenario = gofdm.Scenario.for_nr(30e3, 12, 4, pulses=32, groups=1, fft_size=256, carrier_frequency=3.5e9)
    spread = 0.4 * np.sin(np.arange(scenario.symbols) / 5)[:, None] * np.random.default_rng(0).normal(size=36)
    design = replace(gofdm.baseline("nr-prs", scenario), grid=np.exp(1j * (spread - 2 * np.arange(36)))[None])
    scene = radar.Scene(targets=[radar.Target(range=150, velocity=20, snr_db=30)])
    assert radar.receive(design, radar.simulate(design, scene), start=0)[0].detections[0].velocity > 19
    with pytest.warns(UserWarning, match="impulses that differ from pulse to pulse"):
        (frame,) = radar.receive(design, radar.simulate(design, radar.Scene(radio=radar.Radio())))
    assert not any(each.velocity for each in frame.detections)


@pytest.mark.parametrize("velocity", [6, -11, 14.5])
def test_a_neighbour_whose_pilots_recur_leaves_the_velocity_true(velocity):
    """PRS recurs after 20 of its 32 pulses, and the filter that uses this treats some velocities unlike others."""
    design = gofdm.baseline("nr-prs", SCENARIO)
    neighbour = 30 * design.grid[0] * np.exp(2j * np.pi * np.random.default_rng(0).random(design.grid.shape[2]))
    neighbour *= np.exp(2j * np.pi * 130 * np.array(SCENARIO.symbol_times))[:, None]
    (found,) = movers(pilots((310, velocity, 0, 0, 2), design=design)[..., 0] + neighbour, design=design)
    assert found.velocity == pytest.approx(velocity, abs=4 * found.velocity_uncertainty)
