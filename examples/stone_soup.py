"""Tracks two drones with Stone Soup, from the targets that `radar.locate` gives. It needs the extra [track]."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

import gofdm_native as gofdm
from gofdm_native import radar


def tracks_of(targets: Sequence[Any]) -> set[Any]:
    """The tracks after the last target. A track's state is x, its speed, y, its speed, z and its speed."""
    began, scans = datetime.now(UTC), []
    for seconds, together in itertools.groupby(targets, key=lambda target: target.time):
        time = began + timedelta(seconds=seconds)
        models = {target: LinearGaussian(6, (0, 2, 4), target.covariance) for target in together}
        scans.append((time, {Detection([t.x, t.y, t.z], time, measurement_model=m) for t, m in models.items()}))
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(4)] * 3))
    updater = KalmanUpdater()
    tracker = MultiTargetTracker(
        initiator=SimpleMeasurementInitiator(GaussianState(np.zeros(6), np.diag([0, 30**2, 0, 30**2, 0, 5**2]))),
        deleter=UpdateTimeStepsDeleter(3),
        detector=scans,
        data_associator=GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=5)),
        updater=updater,
    )
    return [tracks for _, tracks in tracker][-1]


if __name__ == "__main__":
    sites = [
        {"name": "Mill", "x": -300, "y": -150, "height": 25, "azimuth": 60},
        {"name": "Quay", "x": 320, "y": -120, "height": 30, "azimuth": 290},
        {"name": "Tower", "x": 20, "y": 340, "height": 20, "azimuth": 185},
    ]
    windows = {"range_window": "hamming", "doppler_window": "hamming"}
    pattern = gofdm.Scenario.for_nr(30e3, 24, 4, pulses=32, fft_size=512, max_delay=60, max_doppler=700, **windows)
    design = gofdm.baseline("prs-repeated", gofdm.network(sites, pattern, carrier_frequency=3.5e9, antenna_gain_db=17))
    frames: dict[str, list[Any]] = {site["name"]: [] for site in sites}
    for second in range(6):
        drones = [
            radar.MapTarget(x=-60 + 14 * second, y=80 - 12 * second, z=90, velocity=(14, -12, 0), rcs=0.05),
            radar.MapTarget(x=90 - 5 * second, y=-20 + 18 * second, z=140, velocity=(-5, 18, 0), rcs=0.05),
        ]
        scene = radar.Scene(map_targets=drones, radio=radar.Radio(antennas=8, rows=2))
        for number, name in enumerate(frames):
            capture = radar.simulate(design, scene, group=name, seed=3 * second + number)
            (frame,) = radar.receive(design, capture, group=name, array=True, array_rows=2)
            frames[name].append(replace(frame, time=second))  # a continuous capture would have its own times
    for track in tracks_of(radar.locate(design, frames)):
        x, east, y, north, z, _ = np.ravel(track.state_vector)
        print(f"{len(track)} updates; at ({x:.0f}, {y:.0f}, {z:.0f}) m, {east:.0f} m/s east and {north:.0f} m/s north")
