"""Designs pilots for three rooftop stations in Munich, whose links come from Sionna RT's ray tracer.

It needs the extra [rt]. On the CPU Sionna needs LLVM 19, which DRJIT_LIBLLVM_PATH must name.
"""

import numpy as np
from numpy.typing import NDArray

import gofdm_native as gofdm

CARRIER = 3.5e9
STATIONS = [(8.5, 21, 27), (-150, 100, 35), (180, -120, 40)]  # east, north and height in metres
CLOCK_ERROR, CARRIER_ERROR = 0.25e-6, 350.0
# Paths within this much time are one link. A link with a wider range of delays costs little more than a narrow one.
CLUSTER = 0.5e-6
WEAKEST_DB = -30  # below the strongest link


def links_from_paths(amplitudes: NDArray[np.complex128], delays: NDArray[np.float64]) -> list[gofdm.Link]:
    """Both arrays are (receivers, transmitters, paths). A path that does not exist has a negative delay.

    The paths of a cluster may add in phase, so their amplitudes are summed. The strongest link is put at 0 dB.
    """
    clusters = []
    for receiver, transmitter in np.ndindex(delays.shape[:2]):
        times, sizes = delays[receiver, transmitter], np.abs(amplitudes[receiver, transmitter])
        left = (times >= 0) & (sizes > 0) & (receiver != transmitter)
        while left.any():
            near = left & (times < times[left].min() + CLUSTER)
            clusters.append((transmitter, receiver, times[near].min(), times[near].max(), sizes[near].sum()))
            left &= ~near
    strongest = max(cluster[-1] for cluster in clusters)
    return [
        gofdm.Link(p, q, (first - CLOCK_ERROR, last + CLOCK_ERROR), (-CARRIER_ERROR, CARRIER_ERROR), gain_db)
        for p, q, first, last, size in clusters
        if (gain_db := 20 * np.log10(size / strongest)) > WEAKEST_DB
    ]


def traced_paths() -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    from sionna import rt

    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = CARRIER
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for number, (x, y, height) in enumerate(STATIONS):
        scene.add(rt.Transmitter(f"tx{number}", position=[x, y, height]))
        scene.add(rt.Receiver(f"rx{number}", position=[x, y, height + 1]))
    amplitudes, delays = rt.PathSolver()(scene, max_depth=3).cir(normalize_delays=False, out_type="numpy")
    return amplitudes[:, 0, :, 0, :, 0], delays


if __name__ == "__main__":
    links = links_from_paths(*traced_paths())
    pattern = {"comb": 4, "pulses": 8, "groups": len(STATIONS), "range_window": "hamming", "doppler_window": "hamming"}
    scenario = gofdm.Scenario.for_nr(30e3, 24, links=links, **pattern)
    design = gofdm.optimize(scenario, waveform="cp-ofdm", papr_limit_db=4.5)
    print(design, design.worst_links(), gofdm.baseline("prs-comb-offsets", scenario), sep="\n\n")
