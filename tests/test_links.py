"""Levels on the air: against direct sums, through each way in, and through a channel of the test's own."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

import arrivals
import gofdm_native as gofdm
import oracle
from gofdm_native import Link
from programs import ROOT

SAMPLE = 1 / (128 * 120e3)
BARE = gofdm.Scenario(
    groups=2,
    symbols=3,
    subcarriers=20,
    fft_size=128,
    cyclic_prefix=10,
    max_delay=24,
    sidelobe_start=12,
    max_doppler=4e3,
)
LINKED = replace(BARE, links=[Link(p, 1 - p, (-4 * SAMPLE, 16 * SAMPLE), (-2e3, 2e3)) for p in range(2)])


@pytest.mark.parametrize("seed", range(8))
def test_each_level_is_the_direct_sums(seed):
    rng = np.random.default_rng(seed)
    combs = [[[2 * m - 20 + (d + k) % 2 for m in range(20)] for k in range(3)] for d in range(2)]
    ranges = [
        (tuple(np.sort(rng.uniform(-20, 30, 2)) * SAMPLE), tuple(np.sort(rng.uniform(-9e3, 9e3, 2)))) for _ in range(2)
    ]
    links = [
        Link(0, 1, *ranges[0], gain_db=-7),
        Link(1, 0, *ranges[1]),
        Link(0, 0, (0, 20 * SAMPLE), (-3e3, 3e3)),
        Link(1, 1),
    ]
    scenario = replace(
        BARE, links=links, subcarrier_indices=combs if seed % 2 else None, symbol_interval=[None, 12e-6][seed % 4 // 2]
    )
    grid = oracle.random_grid(BARE, seed)
    truth, found = [arrivals.worst_db(grid, scenario, link) for link in links], gofdm.evaluate(grid, scenario)
    assert -0.3 < found.cpsl_db - max(truth[:2]) < 0.7
    assert -0.3 < found.apsl_db - max(truth[2:]) < 0.7


def test_the_gradient_is_the_finite_difference():
    plan, objective = gofdm.Plan(LINKED, dtype="complex128"), gofdm.Objective(norm=8)
    grid, step = oracle.random_grid(BARE, 0), 1e-6 * oracle.random_grid(BARE, 1)
    rise = plan.loss_and_gradient(grid + step, objective)[0] - plan.loss_and_gradient(grid - step, objective)[0]
    assert rise == pytest.approx(2 * np.vdot(plan.loss_and_gradient(grid, objective)[1], step).real, rel=1e-5)


@pytest.mark.parametrize(
    "kind",
    [
        {"sequence": "free"},
        {},
        {"sequence": "discrete", "phases": 16},
        {"method": gofdm.AWSGNet(steps=300), "apsl_weight": 0.2},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_design_with_links_beats_one_without_on_the_air(kind, tmp_path):
    arguments = {"papr_limit_db": None if "method" in kind else 5} | kind
    design, blind = gofdm.optimize(LINKED, **arguments), gofdm.optimize(BARE, **arguments)
    truth = [max(arrivals.worst_db(each.grid, LINKED, link) for link in LINKED.links) for each in (design, blind)]
    assert -0.3 < design.metrics.cpsl_db - truth[0] < 0.7
    assert truth[0] < truth[1] - 2
    worst = design.worst_links(1)[0]
    at_worst = arrivals.level_db(design.grid, LINKED, LINKED.links[worst.transmitter], worst.delay, worst.shift)
    assert at_worst == pytest.approx(design.metrics.cpsl_db, abs=0.3)
    for name in ("d.npz", "d.mat"):
        design.save(tmp_path / name)
        assert gofdm.load(tmp_path / name).scenario == LINKED


@pytest.mark.parametrize(
    ("link", "named"),
    [(lambda: Link(0, 5), "5"), (lambda: Link(0, 1, (2e-6, 1e-6)), "delay"), (lambda: Link(0, 1, 1.4), "seconds")],
)
def test_a_bad_link_is_named(link, named):
    with pytest.raises(ValueError, match=named):
        gofdm.optimize(replace(BARE, links=[link()]))


def test_the_aclr_is_that_of_the_spectrum_and_its_limit_holds():
    scenario = gofdm.Scenario(
        groups=2, subcarriers=72, fft_size=512, cyclic_prefix=36, subcarrier_indices=range(-36, 36)
    )
    plain, held = (
        gofdm.optimize(scenario, papr_limit_db=4, aclr_limit_db=limit, effort="quick") for limit in (None, 42)
    )
    assert plain.metrics.aclr_db < 35 < 42 <= held.metrics.aclr_db
    for design in (plain, held):
        power, hertz = abs(np.fft.fft(design.samples(2048), 1 << 16)) ** 2, np.fft.fftfreq(1 << 16, 1 / 2048) + 0.5
        inside, *sides = (power[:, abs(hertz - centre) < 36].sum(axis=1) for centre in (0, -80, 80))
        assert 10 * np.log10(inside / np.maximum(*sides)).min() == pytest.approx(design.metrics.aclr_db, abs=2)


def test_the_command_says_what_levels_without_links_assume(command, tmp_path):
    sizes = [
        "--groups",
        2,
        "--subcarriers",
        48,
        "--fft-size",
        256,
        "--cyclic-prefix",
        18,
        "--max-delay",
        18,
        "--effort",
        "quick",
    ]
    assert command("optimize", *sizes, "-o", tmp_path / "d.npz") == 0
    assert "is synchronous with" in command.out
    assert "links" in command.out
    (tmp_path / "links.csv").write_text("Transmitter;Receiver;Delay (ns);Gain (dB)\n0;1;-260,5;-3\n")
    found = command.json("evaluate", tmp_path / "d.npz", "--links", tmp_path / "links.csv")
    design = gofdm.load(tmp_path / "d.npz")
    truth = arrivals.level_db(design.grid, design.scenario, Link(0, 1, gain_db=-3), -260.5e-9, 0)
    assert found["metrics"]["cpsl_db"] == pytest.approx(truth, abs=0.2)
    assert truth > design.metrics.cpsl_db + 10


@pytest.mark.slow
def test_an_export_that_moves_symbols_names_its_cost(tmp_path):
    scenario = gofdm.Scenario.for_radar(3.5e9, 500, 25, 30, 3, groups=3, doppler_window="hamming", sidelobe_start=22)
    design = gofdm.optimize(scenario, apsl_limit_db=-35, papr_limit_db=4, effort="quick")
    with pytest.warns(match="prefix.*APSL"):
        written = design.save(tmp_path / "tx.cf32", framing="nr")
    assert written["apsl_db"] > design.metrics.apsl_db + 1


class NrBed:
    """Exported files at eight times their rate, a channel, and a plain two-dimensional transform."""

    RATE, FINE = 512 * 30e3, 8

    def __init__(self, design, folder):
        self.sent = []
        for group in range(3):
            design.save(folder / "tx.cf32", framing="nr", fft_size=512 * self.FINE, group=group)
            samples = np.fromfile(folder / "tx.cf32", "<c8").astype(complex)
            self.sent.append(samples / np.linalg.norm(samples))
        self.times = np.array(design.scenario.symbol_times)
        first = np.flatnonzero(self.sent[0])[0] // self.FINE + 36 + 8  # the slot's first symbol has the longer prefix
        self.windows = first + np.rint((self.times - self.times[0]) * self.RATE).astype(int)[:, None] + np.arange(512)

    def arrived(self, group, eighths, hertz):
        samples = np.roll(np.pad(self.sent[group], (0, 4096)), eighths)[:: self.FINE]
        return samples * np.exp(2j * np.pi * hertz * np.arange(len(samples)) / self.RATE)

    def map(self, samples, group, scenario):
        own, got = (
            np.fft.fftshift(np.fft.fft(each[self.windows]), 1)[:, 184:328]
            for each in (self.arrived(group, 0, 0), samples)
        )
        weighted = own.conj() * np.hamming(144)
        shifts = np.exp(-2j * np.pi * np.outer(np.linspace(-1, 1, 33) * scenario.max_doppler, self.times))
        cells = np.fft.ifft(shifts @ (got * weighted), scenario.fft_size, norm="forward")[:, : scenario.max_delay + 1]
        return 20 * np.log10(abs(cells) / (own * weighted).sum().real)


def test_exported_files_hold_their_level_through_a_channel(tmp_path):
    pattern = {"comb": 2, "pulses": 4, "groups": 3, "range_window": "hamming", "comb_offset": 0, "max_doppler": 600}
    links = [Link(p, q, (-0.4e-6, 3e-6), (-400, 400)) for p in range(3) for q in range(3) if p != q]
    designs = [
        gofdm.optimize(gofdm.Scenario.for_nr(30e3, 12, links=each, **pattern), papr_limit_db=5, waveform="cp-ofdm")
        for each in (links, None)
    ]
    (bed, blind), scenario, rng = (
        (NrBed(each, tmp_path) for each in designs),
        designs[0].scenario,
        np.random.default_rng(0),
    )
    arrivals_tried = [
        (-49, -400),
        (368, 400),
        *zip(rng.integers(-49, 369, 10), rng.uniform(-400, 400, 10), strict=True),
    ]
    seen = [
        bed.map(bed.arrived(k.transmitter, *each), k.receiver, scenario).max() for k in links for each in arrivals_tried
    ]
    assert designs[0].metrics.cpsl_db - 6 < max(seen) < designs[0].metrics.cpsl_db + 0.5

    def finds_the_target(own):
        cells = own.map(own.arrived(1, -43, 310) + 0.01 * own.arrived(0, 160, 0), 0, scenario)
        return abs(cells.max(axis=0).argmax() - 20 * scenario.fft_size / 512) <= 2 and cells.max() < -37

    assert finds_the_target(bed)
    assert not finds_the_target(blind)


def test_ray_traced_paths_become_links():
    convert = runpy.run_path(ROOT / "examples/ray_traced_links.py")["links_from_paths"]
    delays, amplitudes = np.full((2, 2, 4), -1.0), np.full((2, 2, 4), 1e-5j)
    delays[1, 0], delays[0, 0, 0], amplitudes[1, 0, 3] = [1e-6, 1.2e-6, 3e-6, 5e-6], 0, 1e-9
    near, far = convert(amplitudes, delays)
    assert (near.transmitter, near.receiver, near.gain_db, far.gain_db) == pytest.approx((0, 1, 0, -6.02), abs=0.01)
    assert (*near.delay, *far.delay) == pytest.approx((0.75e-6, 1.45e-6, 2.75e-6, 3.25e-6))
