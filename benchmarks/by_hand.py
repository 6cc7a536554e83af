"""The job of grid.toml as it is done without netsim: SimPy glued to FilterPy, with replay."""

from bisect import insort

import networkx as nx
import numpy as np
import pandas as pd
import simpy
from filterpy.kalman import ExtendedKalmanFilter


def motion(dt, density):
    F, Q = np.eye(4), np.zeros((4, 4))
    F[0, 2] = F[1, 3] = dt
    Q[0, 0] = Q[1, 1] = density * dt**3 / 3
    Q[0, 2] = Q[2, 0] = Q[1, 3] = Q[3, 1] = density * dt**2 / 2
    Q[2, 2] = Q[3, 3] = density * dt
    return F, Q


def run(settings):
    """Returns the packets, and the estimates with their errors."""
    env, rng = simpy.Environment(), np.random.default_rng(settings["seed"])
    target, sensors, rssi, network = (
        settings[key] for key in ("target", "sensors", "rssi", "network")
    )
    xs, ys = (
        np.linspace(0, side, count)
        for side, count in zip(settings["area"], sensors["grid"], strict=True)
    )
    places = {f"s{i}": np.array(at) for i, at in enumerate((x, y) for y in ys for x in xs)}
    graph = nx.Graph()
    graph.add_nodes_from(
        (name, {"pos": at}) for name, at in (places | {"sink": network["sink"]}).items()
    )
    graph.add_edges_from(nx.geometric_edges(graph, network["range"]))
    hops = nx.shortest_path_length(graph, target="sink")
    state, rise = (
        np.array(target["start"] + target["velocity"]),
        sensors["height"] - target["height"],
    )
    inbox, packets, estimates = [], [], []

    def h(x, place):
        squared = (x[0] - place[0]) ** 2 + (x[1] - place[1]) ** 2 + rise**2
        return rssi["power"] - 5 * rssi["exponent"] * np.log10(squared)

    def jacobian(x, place):
        dx, dy = x[0] - place[0], x[1] - place[1]
        factor = -10 * rssi["exponent"] / np.log(10) / (dx * dx + dy * dy + rise**2)
        return np.array([[factor * dx, factor * dy, 0, 0]])

    def move(step=0.05):
        F, Q = motion(step, target["noise"])
        root = np.linalg.cholesky(Q)
        while True:
            yield env.timeout(step)
            state[:] = F @ state + root @ rng.standard_normal(4)

    def sense(name):
        yield env.timeout(rng.uniform(0, sensors["period"]))
        while True:
            env.process(carry(env.now, name, h(state, places[name]) + rng.normal(0, rssi["noise"])))
            yield env.timeout(sensors["period"])

    def carry(time, name, value):
        for _ in range(hops[name]):
            yield env.timeout(rng.exponential(network["delay"]["mean"]))
            if rng.random() < network["loss"]:
                packets.append((name, time, value, np.nan))
                return
        packets.append((name, time, value, env.now))
        inbox.append((time, name, value))

    def fuse():
        ekf = ExtendedKalmanFilter(4, 1)
        ekf.R = np.array([[rssi["noise"] ** 2]])
        readings = []
        beliefs = [
            (0.0, np.array(settings["prior"]["mean"]), np.diag(settings["prior"]["std"]) ** 2)
        ]
        while True:
            yield env.timeout(settings["fusion"]["period"])
            earliest = min((reading[0] for reading in inbox), default=np.inf)
            while inbox:
                insort(readings, inbox.pop())
            while beliefs[-1][0] > earliest:
                beliefs.pop()
            now, ekf.x, ekf.P = beliefs[-1]
            for time, name, value in readings[len(beliefs) - 1 :]:
                ekf.F, ekf.Q = motion(time - now, target["noise"])
                ekf.predict()
                ekf.update(value, jacobian, h, args=(places[name],), hx_args=(places[name],))
                beliefs.append((now := time, ekf.x, ekf.P))
            position = ekf.x[:2] + (env.now - now) * ekf.x[2:]
            estimates.append((env.now, *position, np.linalg.norm(position - state[:2])))

    for process in (move(), fuse(), *map(sense, places)):
        env.process(process)
    env.run(settings["duration"])
    return (
        pd.DataFrame(packets, columns=["sensor", "sampled_at", "rssi", "arrived_at"]),
        pd.DataFrame(estimates, columns=["time", "x", "y", "error"]),
    )
