"""By default, a level holds between the points of the grid, beyond the prefix and in the written samples."""

from dataclasses import replace

import numpy as np
import pytest

import arrivals
import gofdm_native as gofdm
import oracle
from gofdm_native import radar

QUICK = {"effort": "quick"}


def cpsl_over_every_shift_db(design, bins=801):
    s = design.scenario
    z = oracle.samples(design.grid / np.linalg.norm(design.grid, axis=(1, 2), keepdims=True), s)
    times, spectra = (
        oracle.starts(s)[:, None] + np.arange(s.fft_size) / s.fft_size / s.subcarrier_spacing,
        np.fft.fft(z),
    )
    peaks = (
        abs(np.fft.ifft((np.fft.fft(z[p] * np.exp(2j * np.pi * shift * times)) * spectra[1 - p].conj()).sum(0))).max()
        for shift in np.linspace(-s.max_doppler, s.max_doppler, bins)
        for p in (0, 1)
    )
    return 20 * np.log10(max(peaks))


@pytest.mark.parametrize(
    "scenario",
    [
        gofdm.Scenario(groups=2, symbols=64, subcarriers=24, fft_size=128),
        gofdm.Scenario(groups=2, symbols=12, subcarriers=16, fft_size=64, symbol_interval=50e-6),
    ],
)
def test_no_peak_hides_between_the_doppler_bins(scenario):
    design = gofdm.optimize(scenario, **QUICK)
    assert design.metrics.cpsl_db == pytest.approx(cpsl_over_every_shift_db(design), abs=0.3)


@pytest.mark.parametrize("symbols", [24, 32, 45])
def test_the_main_lobe_does_not_widen_between_the_doppler_bins(symbols):
    scenario = gofdm.Scenario(groups=1, symbols=symbols, subcarriers=24, fft_size=128, max_delay=14, sidelobe_start=12)
    design = gofdm.optimize(scenario, papr_limit_db=None, sequence="free", **QUICK)
    dense = gofdm.evaluate(design, replace(scenario, doppler_bins=4001))
    assert design.metrics.apsl_db == pytest.approx(dense.apsl_db, abs=0.3)


def test_the_defaults_follow_the_other_fields_and_given_values_stay(tmp_path):
    assert (gofdm.Scenario().doppler_bins, gofdm.Scenario().oversampling) == (9, 1)
    assert gofdm.Scenario(doppler_bins=None, oversampling=None) == gofdm.Scenario()
    gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1)).save(tmp_path / "d.npz")
    for scenario in (gofdm.Scenario(), gofdm.load(tmp_path / "d.npz").scenario):
        changed = replace(scenario, symbols=64, fft_size=256)
        assert (changed.doppler_bins, changed.oversampling) == (93, 4)
    given = replace(gofdm.Scenario(doppler_bins=9, oversampling=1), symbols=64, fft_size=256)
    assert (given.doppler_bins, given.oversampling) == (9, 1)
    with pytest.raises(ValueError, match="oversampling must be from 1"):
        gofdm.Scenario(oversampling=0)


@pytest.mark.parametrize(
    "options",
    [{}, {"sequence": "discrete", "phases": 8, "papr_limit_db": 4}, {"apsl_limit_db": -25, "papr_limit_db": 3}],
)
@pytest.mark.filterwarnings("ignore:apsl_limit_db=-25 needs a main lobe", "ignore:the APSL is")
def test_no_peak_hides_between_the_samples(options):
    scenario = gofdm.Scenario(groups=2, subcarriers=50, fft_size=64, subcarrier_indices=np.arange(-25, 25) % 64)
    design = gofdm.optimize(scenario, **QUICK | options)
    expected = oracle.metrics(design.grid, design.scenario)
    assert {name: getattr(design.metrics, name) for name in expected} == pytest.approx(expected, abs=1e-8)
    power = abs(np.fft.ifft(design.grid, 4096)) ** 2
    assert 10 * np.log10((power.max(2) / power.mean(2)).max()) == pytest.approx(design.metrics.papr_db, abs=0.6)
    assert design.feasible
    assert (design.samples().shape, gofdm.ambiguity(design).shape) == ((2, 4 * 64), (9, 64))


def test_a_zone_beyond_the_prefix_is_scored_on_the_air():
    sizes = {"groups": 2, "subcarriers": 24, "fft_size": 128, "sidelobe_start": 12}
    scenario = gofdm.Scenario(**sizes, cyclic_prefix=2, max_delay=30)
    zone = (0, 30 / (128 * 120e3)), (-7.2e3, 7.2e3)
    assert list(scenario.links) == [gofdm.Link(p, q, *zone) for p in (0, 1) for q in (0, 1)]
    design = gofdm.optimize(scenario, papr_limit_db=4, **QUICK)
    levels = [arrivals.worst_db(design.grid, scenario, link) for link in scenario.links]
    assert [design.metrics.apsl_db, design.metrics.cpsl_db] == pytest.approx(
        [max(levels[::3]), max(levels[1:3])], abs=0.5
    )
    for periodic in ({"cyclic_prefix": 0}, {"cyclic_prefix": 30}, {"max_delay": None}, {"in_step": True}):
        assert replace(scenario, **periodic).links is None
    added = gofdm.optimize(replace(scenario, groups=1), existing=design, papr_limit_db=4, **QUICK)
    assert len(added.scenario.links) == 5
    assert added.existing_cpsl_db < -10


def written_aclr_db(samples, size, first, span):
    power = abs(np.fft.fft(samples, 16 * samples.shape[1])) ** 2
    away = (np.fft.fftfreq(power.shape[1], 1 / size) - first - (span - 1) / 2 + size / 2) % size - size / 2
    own, *sides = (power[:, abs(away - centre) <= span / 2].sum(1) for centre in (0, 1.1 * span, -1.1 * span))
    return 10 * np.log10((own / np.maximum(*sides)).min())


@pytest.mark.parametrize(("count", "prefix"), [(72, 36), (60, 21), (120, 36), (150, 36)])
def test_a_limit_on_the_aclr_holds_in_the_samples(count, prefix, tmp_path):
    scenario = gofdm.Scenario(groups=2, subcarriers=count, fft_size=512, cyclic_prefix=prefix)
    design = gofdm.optimize(scenario, aclr_limit_db=45, papr_limit_db=4, **QUICK)
    for center in (False, True):
        design.save(tmp_path / "tx.cf32", center=center)
        samples = np.fromfile(tmp_path / "tx.cf32", "<c8").reshape(2, -1)
        assert written_aclr_db(samples, 512, -count // 2 * center, count) > 44.5


def test_the_audit_measures_the_aclr_of_rounded_samples():
    scenario = gofdm.Scenario(groups=1, subcarriers=70, fft_size=512, cyclic_prefix=36)
    design = gofdm.optimize(scenario, aclr_limit_db=62, papr_limit_db=6, **QUICK)
    samples = design.samples()
    rounded = np.rint(samples.view(float) * 127 * 10 ** (-3 / 20) / abs(samples).max()).view(complex)
    found = radar.audit(design).quantized
    assert found[8].aclr_db == pytest.approx(written_aclr_db(rounded, 512, 0, 70), abs=0.3)
    assert found[16].aclr_db > found[8].aclr_db + 5


@pytest.mark.parametrize("links", [None, []])
def test_the_apsl_through_an_amplifier_is_that_of_a_direct_sum(links):
    sizes = {"groups": 1, "subcarriers": 24, "fft_size": 192, "doppler_bins": 1, "sidelobe_start": 24}
    scenario = gofdm.Scenario(**sizes, max_delay=96)
    design = gofdm.optimize(scenario, papr_limit_db=None, sequence="free", **QUICK)
    clean = np.fft.ifft(design.grid[0], 192)
    clean /= np.sqrt(np.mean(np.abs(clean) ** 2))
    sent = np.fft.fft(clean / (1 + np.abs(clean) ** 6) ** (1 / 6))[:, :24]
    cut = abs(np.fft.ifft((sent * design.grid[0].conj()).sum(axis=0), 192, norm="forward"))
    peak = cut[24 : 169 if links is None else 97].max() / np.linalg.norm(sent) / np.linalg.norm(design.grid)
    found = radar.audit(replace(design, scenario=replace(scenario, links=links)), radio=radar.Radio())
    assert found.backoff[0].apsl_db == pytest.approx(20 * np.log10(peak), abs=0.2)


def test_the_ripple_is_summed_over_the_symbols():
    scenario = gofdm.Scenario(
        groups=1, symbols=3, fft_size=256, subcarrier_indices=[range(n % 2, 48, 2) for n in range(3)]
    )
    found = radar.audit(gofdm.baseline("cp-ofdm-gold", replace(scenario, max_delay=40)))
    assert (found.ripple_db, found.estimation_loss_db) == pytest.approx((10 * np.log10(2), 0), abs=1e-9)
