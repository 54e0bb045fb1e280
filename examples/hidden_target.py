"""Draws a weak target under a neighbouring station that arrives late and off frequency, for three sets of pilots.

It writes hidden_target.png, which is the README's picture.
"""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import gofdm_native as gofdm
from gofdm_native import radar

CARRIER, LIMITS = 28e9, {"apsl_limit_db": -35, "papr_limit_db": 3}
scenario = gofdm.Scenario.for_radar(CARRIER, 150, 40, 12, groups=4, sidelobe_start=18, neighbours=(0, 300))
# The neighbour's signal is 1.2 µs late and 1.9 kHz off, which is beyond the prefix.
neighbour = radar.Interferer(range=180, velocity=10, snr_db=65, group=0)
scene = radar.Scene(carrier_frequency=CARRIER, targets=[radar.Target(range=90, snr_db=25)], interferers=[neighbour])

if __name__ == "__main__":
    pilots = {
        "Zadoff-Chu, taking turns in time": gofdm.baseline("zc-turns", scenario),
        "Designed for arrival in step": gofdm.optimize(replace(scenario, links=None), **LIMITS),
        "Designed with links": gofdm.optimize(scenario, **LIMITS),
    }
    figure = Figure(figsize=(10, 3), layout="constrained")
    for panel, (title, design) in zip(figure.subplots(1, 3, sharey=True), pilots.items(), strict=True):
        image = radar.range_velocity_map(radar.simulate(design, scene, group=1), design, CARRIER, group=1)
        near = image.ranges <= 150
        panel.axvspan(84, 96, color="0.9")
        panel.plot(image.ranges[near], 20 * np.log10(np.abs(image.values[:, near]).max(axis=0)))
        panel.set(title=title, xlabel="range (m)", xlim=(0, 150), ylim=(-5, 55))
    figure.axes[0].set_ylabel("dB over the noise")
    figure.suptitle("A target at 90 m, 40 dB under a neighbouring station")
    figure.savefig("hidden_target.png", dpi=110)
