"""Three sectors on the 100 MHz set-up of NIST's 5GNRad, beside NR's positioning reference signal (PRS).

The sectors hear each other from up to 500 m away. It writes sectors.npz. docs/patterns.md discusses the result.
"""

import time

import gofdm_native as gofdm

scenario = gofdm.Scenario.for_nr(
    subcarrier_spacing=30e3,
    resource_blocks=273,
    comb=2,
    symbols_per_pulse=2,
    pulses=64,
    period=0.625e-3,
    groups=3,
    range_window="hamming",
    doppler_window="blackmanharris",
    max_doppler=690,  # 30 m/s at 3.5 GHz; the period is 17.5 symbols, which puts a sidelobe at 800 Hz
    doppler_bins=129,
    neighbours=(0, 500),
)

if __name__ == "__main__":
    begun = time.perf_counter()
    # A receiver that divides by the grid needs pilots of equal magnitude, which only this waveform has.
    design = gofdm.optimize(scenario, waveform="cp-ofdm", sequence="unimodular", papr_limit_db=4.0, effort="quick")
    print(
        f"Designed in {time.perf_counter() - begun:.0f} s",
        design,
        gofdm.baseline("prs-comb-offsets", scenario),
        sep="\n\n",
    )
    design.save("sectors.npz")
