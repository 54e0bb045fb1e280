"""Lower bounds on the APSL and the CPSL of any design."""

import math

import numpy as np

from .. import _checks
from .geometry import band, first_sidelobe, has_zero_doppler, limits_delay
from .patterns import oversampled
from .scenario import Scenario, or_reference


def _counts_zero_doppler_at_every_delay(scenario: Scenario) -> bool:
    return scenario.links is None and has_zero_doppler(scenario) and not limits_delay(scenario)


def apsl_bound(scenario: Scenario | None = None) -> float:
    """A proven lower bound on the APSL of any design.

    For continuous delay the bound is Chebyshev's, 1/T(1/cos(π·start/N)), with T of one degree less than the band's
    span. A sampled grid can sit slightly below that, so this takes the delays of the grid that are nearest to T's
    extremes. The zero-Doppler AF at 0 is Σ ℓ·AF(those delays) by Lagrange interpolation, so one of them is at
    least 1/Σ|ℓ|. The bound holds for any pattern and any windows, since those only weight the power spectrum.

    Args:
        scenario: By default the reference scenario.

    Returns:
        The bound in dB. It is −inf where it does not apply: with links, a `max_delay` or no bin at zero Doppler.

    Examples:
        >>> round(gofdm.apsl_bound(), 1), gofdm.apsl_bound(gofdm.Scenario(max_delay=144))
        (-21.1, -inf)
    """
    scenario = oversampled(or_reference(scenario))
    size, span, start = scenario.fft_size, band(scenario).span, first_sidelobe(scenario)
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
    """A proven lower bound on the CPSL of any design that has a given APSL.

    This is a Welch-type bound, from the frame potential at zero Doppler. With a and c the two levels and b = start − 1,
    (D − 1)·c² ≥ D/(K·M) − (2b + 1 + (N − 2b − 1)·a²)/N. It holds for any pattern and any windows.

    Args:
        scenario: None for the reference scenario.
        apsl_db: The design's APSL.

    Returns:
        The bound in dB. It is −inf where the inequality is trivial, and where `apsl_bound` does not apply.

    Examples:
        >>> round(gofdm.cpsl_bound(None, -20.5), 1)
        -31.9
    """
    s = oversampled(or_reference(scenario))
    power = 0.0 if apsl_db == -math.inf else 10 ** (min(_checks.number("apsl_db", apsl_db), 0) / 10)
    lobe = min(2 * first_sidelobe(s) - 1, s.fft_size)
    excess = s.groups / (s.symbols * s.subcarriers) - (lobe + (s.fft_size - lobe) * power) / s.fft_size
    if s.groups == 1 or excess <= 0 or not _counts_zero_doppler_at_every_delay(s):
        return -math.inf
    return 10 * math.log10(excess / (s.groups - 1))
