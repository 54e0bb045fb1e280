"""The definitions of docs/definitions.md as direct sums. It shares no code with the library, and uses no FFT."""

from dataclasses import replace

import numpy as np

import gofdm_native as gofdm


def bins(s):
    """(K, M)"""
    given = np.arange(s.subcarriers) if s.subcarrier_indices is None else s.subcarrier_indices
    return np.broadcast_to(given, (s.symbols, s.subcarriers))


def band(s):
    """The lowest bin and the span, by trying each bin as the lowest. A tie goes to the lowest index as written."""
    span, first = min((((bins(s) - b) % s.fft_size).max() + 1, b) for b in np.unique(bins(s)))
    return first, span


def shifts(s):
    return np.linspace(-s.max_doppler, s.max_doppler, s.doppler_bins) if s.doppler_bins > 1 else np.zeros(1)


def interval(s):
    return s.symbol_interval or (1 + s.cyclic_prefix / s.fft_size) / s.subcarrier_spacing


def starts(s):
    return np.subtract(s.symbol_times, s.symbol_times[0]) if s.symbol_times else np.arange(s.symbols) * interval(s)


def weights(s):
    """(K, M). The windows must be given as numbers."""
    across = 1 if s.range_window is None else np.take(s.range_window, (bins(s) - band(s)[0]) % s.fft_size)
    return across * np.reshape(s.doppler_window or [1] * s.symbols, (-1, 1)) * np.ones(s.subcarriers)


def samples(grid, s):
    turns = bins(s)[..., None] * np.arange(s.fft_size) % s.fft_size / s.fft_size
    return np.einsum("dkm,kmn->dkn", np.asarray(grid, complex), np.exp(2j * np.pi * turns)) / np.sqrt(s.fft_size)


def replicas(grid, s, filters):
    """What the receivers correlate with, before their windows: the filters, scaled to the matched one's peak."""
    if filters is None:
        return grid
    gains, peaks = ((weights(s) * each * np.conj(grid)).sum((1, 2), keepdims=True) for each in (grid, filters))
    return filters * gains / peaks


def ambiguity(grid, s, filters=None):
    """(D, D, J, N): each group's signal, correlated with the signal of each group's weighted grid."""
    grid, n = np.asarray(grid, complex), np.arange(s.fft_size)
    grid = grid / np.sqrt((weights(s) * abs(grid) ** 2).sum((1, 2), keepdims=True))
    z, filters = samples(grid, s), samples(replicas(grid, s, filters) * weights(s), s)
    times = starts(s)[:, None] + n / (s.fft_size * s.subcarrier_spacing)
    moved = (z[:, None] * np.exp(2j * np.pi * shifts(s)[:, None, None] * times)).reshape(len(z), s.doppler_bins, -1)
    lags = [moved @ np.roll(filters, -tau, -1).conj().reshape(len(z), -1).T for tau in n]
    return np.stack(lags, -1).transpose(0, 2, 1, 3)


def fine(s):
    """The scenario at `oversampling` times the points, with each subcarrier at its frequency within the band."""
    if (q := s.oversampling) == 1:
        return s
    first = band(s)[0]
    scaled = {name: q * getattr(s, name) for name in ("sidelobe_start", "max_delay") if getattr(s, name) is not None}
    scaled |= {"fft_size": q * s.fft_size, "cyclic_prefix": q * s.cyclic_prefix}
    return replace(s, subcarrier_indices=first + (bins(s) - first) % s.fft_size, oversampling=1, **scaled)


def cells(grid, s, mask=None, filters=None):
    """The amplitudes that count toward the APSL, the CPSL and the PAPR term. A window needs its start to be given."""
    assert s.sidelobe_start or not s.range_window
    assert s.doppler_sidelobe_start or not s.doppler_window
    if mask is not None:
        mask = np.interp(np.arange(s.oversampling * s.fft_size // 2 + 1) / s.oversampling, range(len(mask)), mask)
    s = fine(s)
    n = np.arange(s.fft_size)
    delay = np.minimum(n, s.fft_size - n)
    start = s.sidelobe_start or max(1, int(np.floor(s.fft_size / band(s)[1] + 0.5)))
    frame = starts(s)[-1] * s.symbols / (s.symbols - 1) if s.symbols > 1 else interval(s)
    zone = np.broadcast_to(delay <= (s.fft_size if s.max_delay is None else s.max_delay), (s.doppler_bins, s.fft_size))
    lobe = (abs(shifts(s)) < (s.doppler_sidelobe_start or 1 / frame) * (1 - 1e-9))[:, None] & (delay < start)
    af, same = abs(ambiguity(grid, s, filters)), np.eye(len(grid), dtype=bool)
    gain = 1 if mask is None else 10 ** (np.asarray(mask)[delay] / 20)
    power = abs(samples(grid, s)) ** 2
    mean = np.minimum(power.mean(2, keepdims=True), power.mean((1, 2), keepdims=True))
    envelope = np.sqrt(np.divide(power, mean, out=np.zeros_like(power), where=mean > 0))
    return (af[same] * gain)[:, zone & ~lobe].ravel(), af[~same][:, zone].ravel(), envelope.ravel()


def level_against(grid, existing, s):
    """The highest cross-AF of any of the grid's groups with any existing group, in both orders."""
    pairs = (np.stack([new, old]) for new in grid for old in existing)
    return max(level(cells(pair, s)[1]) for pair in pairs)


def level(values, norm=None):
    if not values.size or values.max() == 0:
        return -np.inf
    return 20 * np.log10(values.max() * (1 if norm is None else np.linalg.norm(values / values.max(), norm)))


def metrics(grid, s, filters=None):
    auto, cross, _ = cells(grid, s, filters=filters)
    power = abs(samples(grid, fine(s))) ** 2
    audible = power[power.any(2)]
    total, weighted = ((weights(s) ** n * abs(np.asarray(grid)) ** 2).sum((1, 2)) for n in range(2))
    squared = (abs(weights(s) * replicas(np.asarray(grid), s, filters)) ** 2).sum((1, 2))
    return {
        "apsl_db": level(auto),
        "cpsl_db": level(cross),
        "papr_db": 10 * np.log10((audible.max(1) / audible.mean(1)).max()),
        "frame_papr_db": 10 * np.log10((power.max((1, 2)) / power.mean((1, 2))).max()),
        "window_loss_db": 10 * np.log10((total * squared / weighted**2).max()),
    }


def loss(grid, s, objective):
    auto, cross, envelope = (level(v, objective.norm) for v in cells(grid, s, objective.sidelobe_mask_db))
    terms = [(objective.apsl_weight, auto), (1 - objective.apsl_weight, cross)]
    excess = 0 if objective.papr_limit_db is None else max(envelope - objective.papr_limit_db, 0)
    return sum(weight * value for weight, value in terms if np.isfinite(value)) + objective.papr_penalty * excess


def dft(size):
    return np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size) / np.sqrt(size)


def matrices(waveform, s, count, length):
    """B and A, from the table of waveforms."""
    rows, columns = list(waveform.rows or range(s.subcarriers)), list(waveform.columns or range(s.symbols))
    b = np.eye(s.subcarriers) if waveform.name == "cp-ofdm" else dft(length)[rows]
    a = dft(count).conj().T[:, columns] if "otfs" in waveform.name else np.eye(s.symbols)
    return b, a


def grid_of(design):
    b, a = matrices(design.waveform, design.scenario, *design.sequences.shape[1:])
    return np.stack([(np.diag(design.fdss) @ b @ group.T @ a).T for group in design.sequences])


def random_grid(s, seed=0):
    rng, shape = np.random.default_rng(seed), (s.groups, s.symbols, s.subcarriers)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_scenario(seed):
    """Small, and with every field in play."""
    rng = np.random.default_rng(seed)

    def sometimes(value):
        return value if rng.random() < 0.4 else None

    size = int(rng.integers(4, 130))
    count = int(rng.integers(2, size + 1) if rng.random() < 0.3 else rng.integers(2, max(3, size // 3)))
    return gofdm.Scenario(
        groups=rng.integers(1, 8),
        symbols=rng.integers(1, 6),
        subcarriers=count,
        fft_size=size,
        max_doppler=rng.choice([0, 5e3, 40e3, 300e3]),
        doppler_bins=rng.integers(1, 7),
        cyclic_prefix=rng.integers(0, size // 4 + 1),
        symbol_interval=sometimes(rng.uniform(11e-6, 80e-6)),
        subcarrier_indices=sometimes(rng.choice(size, count, replace=False) - rng.integers(0, size)),
        sidelobe_start=sometimes(rng.integers(1, size // 2 + 2)),
        max_delay=sometimes(rng.integers(0, size)),
        oversampling=rng.choice([1, 1, 2, None]),
        in_step=True,
    )


def random_pattern(seed):
    """Ragged times, a row of bins for each symbol, both windows, and Doppler ranges up to the subcarrier spacing."""
    rng = np.random.default_rng([seed, 1])
    size, symbols, step = int(rng.integers(24, 140)), int(rng.integers(2, 12)), int(rng.choice([1, 1, 2, 3, 4]))
    count, lowest = int(rng.integers(2, size // (2 * step))), rng.integers(-size, size)
    rows = [lowest + rng.integers(step) + step * np.arange(count) for _ in range(symbols)]
    if step == 1:
        rows = [lowest + rng.choice(size // 2, count, replace=False) for _ in range(symbols)]
    s = gofdm.Scenario(
        groups=rng.integers(1, 5),
        symbols=symbols,
        subcarriers=count,
        fft_size=size,
        subcarrier_spacing=30e3,
        max_doppler=rng.choice([300, 3e3, 30e3]),
        doppler_bins=rng.integers(1, 40),
        subcarrier_indices=rows,
        symbol_times=np.cumsum(rng.choice([1, 1.07, 5.3, 14], symbols)) / 30e3,
        sidelobe_start=rng.integers(1, size // 6),
        doppler_sidelobe_start=rng.uniform(100, 2e3),
        max_delay=rng.integers(2, size // 3) if rng.random() < 0.7 else None,
        oversampling=1,
    )
    return replace(
        s,
        range_window=rng.uniform(0.1, 2, band(s)[1]) if rng.random() < 0.7 else None,
        doppler_window=rng.uniform(0.1, 2, symbols) if rng.random() < 0.7 else None,
    )
