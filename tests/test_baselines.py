"""The baselines, against values from independent public implementations of 3GPP TS 38.211.

The Gold bits, the symbols and the OFDM samples are outputs of py3gpp 0.6.0. The Zadoff-Chu values are outputs of
hahaliu2001/python_5gtoolbox at commit 2f927c0178a1.
"""

from dataclasses import replace

import numpy as np
import pytest

import gofdm_native as gofdm
from cases import SMALL
from gofdm_native._signal import nr_sequences as nr

# c_init: the first 128 bits
GOLD = {
    0: 0x021A127A25950356127A33CD03575B4A,
    1: 0x028303742B9AFDE2A6DA2A985796534A,
    2: 0x82CF8BF32C9D02B8FC8A2632FDF6D74A,
    1007: 0x4CEB13251B2B1B9E8BEF2BB303D04E5E,
    3932177: 0x6D0E15E8CE0D57818E6C22F96AF2A716,
    655392809: 0x78571C674E83B62481D3705FCD7EF79E,
    1073741824: 0x03283066398AFE3F7B3A0167AAD54B4A,
    1431655765: 0xA8EAB2D62339CF1E5A3A3CBA74D7F4B5,
    2147483647: 0xFD0BF38E2E60578ECABA22549BD6AB4A,
}
# (length, u, v): the values at n = 2, length/2 and length − 1
ZADOFF_CHU = {
    (30, 4, 0): [(0.9795299 + 0.2012985j), (0.9189578 + 0.3943559j), (1 + 0j)],
    (30, 29, 0): [(0.3473053 + 0.9377521j), (-0.7587581 + 0.6513725j), (1 + 0j)],
    (36, 10, 0): [(0.9189578 - 0.3943559j), (-0.4403942 + 0.8978045j), (-0.9541393 + 0.2993631j)],
    (60, 5, 0): [(-0.9313362 + 0.3641606j), (-0.3392389 + 0.9407003j), (1 + 0j)],
    (72, 0, 1): [(0.6992417 - 0.7148853j), (0.6333238 - 0.7738869j), (1 + 0j)],
    (72, 15, 1): [(-0.9912025 + 0.1323539j), (-0.3673016 + 0.9301019j), (1 + 0j)],
    (120, 7, 1): [(0.2877895 + 0.9576937j), (0.5395773 + 0.8419361j), (-0.8903746 + 0.4552286j)],
    (204, 0, 0): [(0.8428019 - 0.5382239j), (-0.7371292 - 0.6757518j), (-0.3180115 - 0.9480868j)],
    (204, 14, 1): [(-0.9720928 - 0.2345965j), (-0.9988787 + 0.047343j), (0.7043105 + 0.709892j)],
    (204, 29, 0): [(0.8428019 + 0.5382239j), (-0.7371292 + 0.6757518j), (-0.3180115 + 0.9480868j)],
    (816, 16, 0): [(-0.6073519 + 0.7944329j), (0.1600681 + 0.987106j), (-0.9966931 - 0.0812586j)],
    (3276, 29, 1): [(0.8224589 + 0.5688245j), (-0.9952988 - 0.0968522j), (-0.4314716 + 0.9021265j)],
}
PI2_BPSK = "0110", [(1 + 1j), (1 - 1j), (-1 - 1j), (-1 + 1j)]
QPSK = "00011011", [(1 + 1j), (1 - 1j), (-1 + 1j), (-1 - 1j)]
# Two symbols of 24 QPSK subcarriers, and some of their samples at 1/N scaling
OFDM_BITS = "010011001110101100010011001001010001101100101011000110111001111010001011111011110010101110110011"
OFDM_SAMPLES = {
    0: (-0.0533471 + 0.09375j),
    1: (-0.0449941 + 0.0873645j),
    7: (0.0173427 + 0.0397285j),
    8: 0.0220971j,
    40: (0.0441942 + 0.0662913j),
    71: (0.0173427 + 0.0397285j),
    72: (-0.1040133 - 0.0598192j),
    85: (0.0495961 - 0.0196751j),
    143: (-0.1244783 + 0.0427668j),
}


def bits(text):
    return np.array(list(text), dtype=np.uint8)


def test_gold():
    assert np.array_equal(nr.gold(list(GOLD), 128), [bits(f"{value:0128b}") for value in GOLD.values()])


@pytest.mark.parametrize(("length", "u", "v"), ZADOFF_CHU)
def test_zadoff_chu(length, u, v):
    np.testing.assert_allclose(nr.zadoff_chu(u, v, length)[[2, length // 2, -1]], ZADOFF_CHU[length, u, v], atol=3e-7)


def test_modulation():
    np.testing.assert_allclose(nr.pi2_bpsk(bits(PI2_BPSK[0])) * 2**0.5, PI2_BPSK[1], atol=1e-12)
    np.testing.assert_allclose(nr.qpsk(bits(QPSK[0])) * 2**0.5, QPSK[1], atol=1e-12)


def test_ofdm_samples():
    scenario = gofdm.Scenario(
        groups=1, symbols=2, subcarriers=24, fft_size=64, cyclic_prefix=8, subcarrier_indices=range(-12, 12)
    )
    samples = gofdm.modulate(nr.qpsk(bits(OFDM_BITS)).reshape(1, 2, 24), scenario).ravel() / 8
    np.testing.assert_allclose(samples[list(OFDM_SAMPLES)], list(OFDM_SAMPLES.values()), atol=1e-7)


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("cp-ofdm-zc", (-13.3, -17.4, 5.7)),
        ("cp-ofdm-gold", (-13.3, -16.8, 10.2)),
        ("dft-s-ofdm-gold", (-11.9, -15.7, 5.8)),
        ("dft-s-ofdm-gold-fdss", (-13.8, -16.6, 2.6)),
    ],
)
def test_levels_at_the_reference_scenario(name, levels):
    design = gofdm.baseline(name)
    assert (design.metrics.apsl_db, design.metrics.cpsl_db, design.metrics.papr_db) == pytest.approx(levels, abs=0.06)
    assert design.feasible
    assert (design.scenario.sidelobe_start is not None) == name.endswith("fdss")


@pytest.mark.parametrize("subcarriers", [1, 2, 3, 12, 35])
def test_short_sequences_are_unimodular(subcarriers):
    design = gofdm.baseline("cp-ofdm-zc", replace(SMALL, subcarriers=subcarriers))
    np.testing.assert_allclose(abs(design.sequences), 1)


@pytest.mark.parametrize(
    ("length", "group", "phases"),
    [(6, 0, [-3, -1, 3, 3, -1, -3]), (12, 0, [-3, 1, -3, -3, -3, 3, -3, -1, 1, 1, 1, -3])],
)
def test_the_first_rows_of_nrs_short_tables(length, group, phases):
    np.testing.assert_allclose(nr.zadoff_chu(group, 0, length), np.exp(1j * np.pi * np.array(phases) / 4), atol=1e-12)


@pytest.mark.parametrize(("length", "cpsl_db", "papr_db"), [(12, -1.95, 2.8), (24, -4.83, 2.75)])
def test_the_levels_of_nrs_short_tables(length, cpsl_db, papr_db):
    scenario = gofdm.Scenario(symbols=1, subcarriers=length, fft_size=16 * length, doppler_bins=1)
    found = gofdm.baseline("cp-ofdm-zc", scenario).metrics
    assert (found.cpsl_db, found.papr_db) == pytest.approx((cpsl_db, papr_db), abs=0.05)


def test_more_than_thirty_zadoff_chu_groups():
    with pytest.warns(UserWarning, match="only 30"):
        sixty, more = (gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=d, doppler_bins=1)) for d in (60, 61))
    assert sixty.metrics.cpsl_db < -10
    assert more.metrics.cpsl_db == pytest.approx(0, abs=1e-9)
