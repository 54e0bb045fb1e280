"""Levels that no design can beat."""

import math

import numpy as np

from .. import _checks
from .._engine.scenario import Scenario, dopplers, native, or_reference


def _counts_zero_doppler_at_every_delay(scenario: Scenario) -> bool:
    return bool(np.abs(dopplers(scenario)).min() <= 1e-9 * scenario.max_doppler) and not native(scenario).limits_delay


def apsl_bound(scenario: Scenario | None = None) -> float:
    """A lower bound on the APSL in dB; −inf where it does not apply (no zero-Doppler bin, or a `max_delay`).

    For continuous delay the bound is Chebyshev's, 1/T(1/cos(π·start/N)), with T of one degree less than the band's
    span. A sampled grid can sit slightly below that, so this takes the delays of the grid that are nearest to T's
    extremes. The zero-Doppler AF at 0 is Σ ℓ·AF(those delays) by Lagrange interpolation, so one of them is at
    least 1/Σ|ℓ|.
    """
    scenario = or_reference(scenario)
    size, span, start = scenario.fft_size, native(scenario).span, native(scenario).first_sidelobe
    if not _counts_zero_doppler_at_every_delay(scenario) or size - 2 * start + 1 < span:
        return -math.inf
    order = np.arange(span)
    extremes = size / np.pi * np.arccos(np.cos(np.pi * start / size) * np.cos(np.pi * order / max(span - 1, 1)))
    # Distinct delays, none inside the main lobe.
    delays = np.minimum(np.maximum.accumulate(np.rint(extremes) - order), size - start - span + 1) + order
    half_angles = np.pi * delays / size
    from_zero = np.log(np.sin(half_angles))
    apart = [np.log(np.abs(np.sin(np.delete(half_angles, i) - angle))).sum() for i, angle in enumerate(half_angles)]
    return float(-20 / math.log(10) * np.logaddexp.reduce(from_zero.sum() - from_zero - apart))


def cpsl_bound(scenario: Scenario | None, apsl_db: float) -> float:
    """A lower bound on the CPSL in dB for a design of that APSL; −inf where it does not apply or says nothing.

    From the frame potential at zero Doppler, with a and c the two levels and b = start − 1:
    (D − 1)·c² ≥ D/(K·M) − (2b + 1 + (N − 2b − 1)·a²)/N.
    """
    s = or_reference(scenario)
    power = 0.0 if apsl_db == -math.inf else 10 ** (min(_checks.number("apsl_db", apsl_db), 0) / 10)
    lobe = min(2 * native(s).first_sidelobe - 1, s.fft_size)
    excess = s.groups / (s.symbols * s.subcarriers) - (lobe + (s.fft_size - lobe) * power) / s.fft_size
    if s.groups == 1 or excess <= 0 or not _counts_zero_doppler_at_every_delay(s):
        return -math.inf
    return 10 * math.log10(excess / (s.groups - 1))
