"""Consensus on information in Stone Soup.

`python peer_consensus.py PROBLEM AVERAGING` prints its version, its CPU seconds and its means.
PROBLEM is a file from `in_network.py`, and AVERAGING is `intersection` or `numpy`.

The nodes are a plain loop, which spares them the threads and queues of `stonesoup.architecture`.
"""

import json
import sys
import time
from datetime import datetime, timedelta
from importlib.metadata import version

import numpy as np
from stonesoup.base import Property
from stonesoup.mixturereducer.gaussianmixture import CovarianceIntersection
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater, KalmanUpdater

START = datetime(2020, 1, 1)


class Rssi(NonLinearGaussianMeasurement):
    """One sensor, with its own Jacobian. `place` holds x, y and the height above the tag."""

    place: tuple = Property()
    power: float = Property()
    exponent: float = Property()
    ndim_meas = 1

    def _offsets(self, state):
        x, y, height = self.place
        east, north = state.state_vector.item(0) - x, state.state_vector.item(1) - y
        return east, north, east * east + north * north + height * height

    def function(self, state, noise=False, **_):
        return StateVector([self.power - 5 * self.exponent * np.log10(self._offsets(state)[2])])

    def jacobian(self, state, **_):
        east, north, square = self._offsets(state)
        slope = -10 * self.exponent / np.log(10) / square
        return np.array([[slope * east, slope * north, 0, 0]])


def intersection(states, weights):
    """Each node calls Stone Soup's covariance intersection."""
    fused = []
    for own in weights:
        heard = np.flatnonzero(own)
        components = [states[k] for k in heard]
        fused.append(CovarianceIntersection.merge_components(*components, weights=own[heard]))
    return fused


def numpy(states, weights):
    """The same for all nodes at once, which inverts each covariance only once."""
    matrices = np.linalg.inv([state.covar for state in states])
    vectors = matrices @ np.array([state.state_vector for state in states])
    covariances = np.linalg.inv(np.tensordot(weights, matrices, 1))
    means = covariances @ np.tensordot(weights, vectors, 1)
    now = states[0].timestamp
    return [GaussianState(*moments, now) for moments in zip(means, covariances, strict=True)]


def metropolis(heard):
    """The weights by round, receiver and sender. That of a lost message stays at home."""
    degrees = heard.any(axis=0).sum(axis=1)
    weights = heard / (1 + np.maximum.outer(degrees, degrees))
    return weights + np.eye(len(degrees)) * (1 - weights.sum(axis=2, keepdims=True))


def updaters_of(problem):
    shared = {"ndim_state": 4, "mapping": (0, 1), "noise_covar": problem["R"]}
    if "power" not in problem:
        return [KalmanUpdater(LinearGaussian(**shared)) for _ in problem["places"]]
    shared |= {name: float(problem[name]) for name in ("power", "exponent")}
    return [ExtendedKalmanUpdater(Rssi(place=at, **shared)) for at in problem["places"].tolist()]


def consensus(problem, average):
    """A job that gives the means by round and node. The sink, which reads nothing, comes last."""
    motion = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=problem["F"], covariance_matrix=problem["Q"]
    )
    predictor, updaters = KalmanPredictor(motion), updaters_of(problem)
    times = [START + timedelta(seconds=seconds) for seconds in problem["times"]]
    readings = [
        [Detection(value, timestamp=now) for value in values]
        for now, values in zip(times, problem["values"], strict=True)
    ]
    all_weights = metropolis(problem["heard"])
    nodes = len(updaters) + 1

    def job():
        states = [GaussianState(problem["mean"], problem["covariance"], START)] * nodes
        means = []
        for now, detections, weights in zip(times, readings, all_weights, strict=True):
            states = [predictor.predict(state, now) for state in states]
            for k, (updater, detection) in enumerate(zip(updaters, detections, strict=True)):
                states[k] = updater.update(SingleHypothesis(states[k], detection))
            states = average(states, weights)
            means.append([state.state_vector for state in states])
        return np.array(means)[..., 0]

    return job


if __name__ == "__main__":
    path, averaging = sys.argv[1:]
    job = consensus(dict(np.load(path)), {"intersection": intersection, "numpy": numpy}[averaging])
    seconds = []
    for _ in range(3):
        start = time.process_time()
        means = job()
        seconds.append(time.process_time() - start)
    print(json.dumps([version("stonesoup"), min(seconds), means.tolist()]))
