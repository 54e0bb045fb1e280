"""The definitions of docs/definitions.md as direct sums. It shares no code with the library, and uses no FFT."""

import numpy as np

import gofdm_native as gofdm


def bins(s):
    return np.arange(s.subcarriers) if s.subcarrier_indices is None else np.array(s.subcarrier_indices)


def shifts(s):
    return np.linspace(-s.max_doppler, s.max_doppler, s.doppler_bins) if s.doppler_bins > 1 else np.zeros(1)


def interval(s):
    return s.symbol_interval or (1 + s.cyclic_prefix / s.fft_size) / s.subcarrier_spacing


def samples(grid, s):
    turns = np.outer(bins(s), np.arange(s.fft_size)) % s.fft_size / s.fft_size
    return np.asarray(grid, complex) @ np.exp(2j * np.pi * turns) / np.sqrt(s.fft_size)


def ambiguity(grid, s):
    """(D, D, J, N)"""
    z, n = samples(grid, s), np.arange(s.fft_size)
    z /= np.sqrt((abs(z) ** 2).sum((1, 2), keepdims=True))
    times = np.arange(s.symbols)[:, None] * interval(s) + n / (s.fft_size * s.subcarrier_spacing)
    moved = (z[:, None] * np.exp(2j * np.pi * shifts(s)[:, None, None] * times)).reshape(s.groups, s.doppler_bins, -1)
    lags = [moved @ np.roll(z, -tau, -1).conj().reshape(s.groups, -1).T for tau in n]
    return np.stack(lags, -1).transpose(0, 2, 1, 3)


def cells(grid, s, mask=None):
    """The amplitudes that count toward the APSL, the CPSL and the PAPR term."""
    n = np.arange(s.fft_size)
    delay = np.minimum(n, s.fft_size - n)
    start = s.sidelobe_start or max(1, int(np.floor(s.fft_size / (np.ptp(bins(s)) + 1) + 0.5)))
    zone = np.broadcast_to(delay <= (s.fft_size if s.max_delay is None else s.max_delay), (s.doppler_bins, s.fft_size))
    lobe = (abs(shifts(s)) * s.symbols * interval(s) < 1 - 1e-9)[:, None] & (delay < start)
    af, same = abs(ambiguity(grid, s)), np.eye(s.groups, dtype=bool)
    gain = 1 if mask is None else 10 ** (np.asarray(mask)[delay] / 20)
    power = abs(samples(grid, s)) ** 2
    mean = np.minimum(power.mean(2, keepdims=True), power.mean((1, 2), keepdims=True))
    envelope = np.sqrt(np.divide(power, mean, out=np.zeros_like(power), where=mean > 0))
    return (af[same] * gain)[:, zone & ~lobe].ravel(), af[~same][:, zone].ravel(), envelope.ravel()


def level(values, norm=None):
    if not values.size or values.max() == 0:
        return -np.inf
    return 20 * np.log10(values.max() * (1 if norm is None else np.linalg.norm(values / values.max(), norm)))


def metrics(grid, s):
    auto, cross, _ = cells(grid, s)
    power = abs(samples(grid, s)) ** 2
    audible = power[power.any(2)]
    return {
        "apsl_db": level(auto),
        "cpsl_db": level(cross),
        "papr_db": 10 * np.log10((audible.max(1) / audible.mean(1)).max()),
        "frame_papr_db": 10 * np.log10((power.max((1, 2)) / power.mean((1, 2))).max()),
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
    )
