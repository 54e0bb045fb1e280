"""What a plain receiver sees of a link, by direct sums over the continuous signal."""

import numpy as np

import oracle


def pattern(scenario, group):
    bins = (
        np.arange(scenario.subcarriers)
        if scenario.subcarrier_indices is None
        else np.array(scenario.subcarrier_indices)
    )
    return np.broadcast_to(bins, (scenario.groups, scenario.symbols, scenario.subcarriers))[group]


def level_db(grid, scenario, link, delay, shift, dopplers=41, filters=None):
    """For a scenario without windows. Spilt symbols add in magnitude, and an echo's main lobe is left out."""
    s, p, q = scenario, link.transmitter, link.receiver
    size, spacing = s.fft_size, s.subcarrier_spacing
    starts = np.array(s.symbol_times) if s.symbol_times else np.arange(s.symbols) * oracle.interval(s)
    times = starts[:, None] + np.arange(size) / (size * spacing)
    lags, shifts = np.arange(s.max_delay + 1), np.linspace(-s.max_doppler, s.max_doppler, dopplers)
    total, taps = (
        0,
        grid[q] if filters is None else filters[q] * np.vdot(grid[q], grid[q]) / np.vdot(grid[q], filters[q]),
    )
    for ahead in (-1, 0, 1):
        profiles = np.zeros((s.symbols, len(lags)), complex)
        for k in range(max(-ahead, 0), min(s.symbols - ahead, s.symbols)):
            since = (times[k] - delay - starts[k + ahead]) * spacing
            sending = (since >= -s.cyclic_prefix / size - 1e-9) & (since < 1 - 1e-9)
            wave = np.exp(2j * np.pi * np.outer(since, pattern(s, p)[k + ahead])) @ grid[p, k + ahead]
            pilots = np.fft.fft(sending * wave * np.exp(2j * np.pi * shift * times[k]))[pattern(s, q)[k] % size] / size
            profiles[k] = pilots * taps[k].conj() @ np.exp(2j * np.pi * np.outer(pattern(s, q)[k], lags) / size)
        total = total + abs(np.exp(-2j * np.pi * np.outer(shifts, starts)) @ profiles)
    if p == q:
        total = total[:, abs(lags - delay * size * spacing) >= s.sidelobe_start - 1e-9]
    return link.gain_db + 20 * np.log10(total.max() / np.linalg.norm(grid[p]) / np.linalg.norm(grid[q]))


def worst_db(grid, scenario, link, delays=25, shifts=5, filters=None):
    places = [
        (d, f) for d in np.unique(np.linspace(*link.delay, delays)) for f in np.unique(np.linspace(*link.shift, shifts))
    ]
    return max(level_db(grid, scenario, link, *place, filters=filters) for place in places)
