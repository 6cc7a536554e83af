"""The `consensus` program beside Stone Soup, on the same readings and the same lost messages.

netsim's time is that of a whole run, with the target, the network and the frames. Stone Soup is
handed the readings and who heard whom, so its time is that of filtering and averaging alone.
"""

import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import ours
import pandas as pd
from steps import least_times
from tables import heading, row

import netsim

HERE = Path(__file__).parent
RSSI = netsim.Scenario(**ours.GRID).changed(
    {
        "duration": 15.4,  # 30 rounds, and time for the last to end
        "sensors.grid": (8, 8),
        "sensors.schedule": "synchronous",
        "network.delay": 0.01,  # no message is late for its round
        "program.kind": "consensus",
    }
)
POSITIONS = RSSI.changed({"sensors.measures": "position", "sensors.noise": 3.0, "rssi": None})
AVERAGINGS = {"intersection": "`CovarianceIntersection`", "numpy": "NumPy, all nodes at once"}


def problem_of(scenario, result):
    """The model, the readings by round and sensor, and who heard whom in each round."""
    names = pd.Index(result.nodes["node"])
    sensors = result.nodes[result.nodes["role"] == "sensor"]
    times = result.packets["sampled_at"].unique()
    step = scenario.sensors.period
    if scenario is RSSI:
        law = scenario.rssi
        columns, noise, more = ["rssi"], law.noise, {"power": law.power, "exponent": law.exponent}
    else:
        columns, noise, more = ["x", "y"], scenario.sensors.noise, {}
    readings = result.packets.set_index(["sampled_at", "sensor"])[columns]
    readings = readings.loc[pd.MultiIndex.from_product([times, sensors["node"]])]

    arrivals = result.transmissions.query("received")
    heard = np.zeros((len(times), len(names), len(names)), bool)
    rounds = times.searchsorted(arrivals["time"]) - 1
    heard[
        rounds, names.get_indexer(arrivals["receiver"]), names.get_indexer(arrivals["sender"])
    ] = 1

    spread = [[step**3 / 3, step**2 / 2], [step**2 / 2, step]]
    return more | {
        "F": np.kron([[1, step], [0, 1]], np.eye(2)),
        "Q": scenario.target.noise * np.kron(spread, np.eye(2)),
        "R": noise**2 * np.eye(len(columns)),
        "mean": scenario.prior.mean,
        "covariance": np.diag(np.square(scenario.prior.std)),
        "places": sensors[["x", "y", "z"]].to_numpy() - (0, 0, scenario.target.height),
        "times": times,
        "values": readings.to_numpy().reshape(len(times), len(sensors), -1),
        "heard": heard,
    }


def positions_of(result, times):
    """By round and node. A node reports after its exchange, so this goes back to the sample."""
    reports = result.node_estimates.groupby("node")
    positions = []
    for name in result.nodes["node"]:
        own = reports.get_group(name)
        waits = own[["time"]].to_numpy() - times[:, None]
        positions.append(own[["x", "y"]].to_numpy() - waits * own[["vx", "vy"]].to_numpy())
    return np.stack(positions, axis=1)


def in_stone_soup(problem, averaging):
    """Its version, its seconds, and its positions by round and node."""
    python = HERE.parent / ".venv-peers/bin/python"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.npz"
        np.savez(path, **problem)
        output = subprocess.check_output([python, HERE / "peer_consensus.py", path, averaging])
    version, seconds, means = json.loads(output)
    return version, seconds, np.array(means)[..., :2]


def rmse(positions, truth):
    return np.sqrt(np.mean(np.sum((positions - truth[:, None]) ** 2, axis=2)))


def in_network():
    heading(
        *("`consensus` on 8 × 8 sensors", "Peer", "Its averaging"),
        *("Peer (µs a node and round)", "netsim (µs)", "Ratio", "RMSE, peer and netsim (m)"),
    )
    for label, scenario in {"RSSI": RSSI, "position": POSITIONS}.items():
        result = netsim.run(scenario.changed({"network.log_transmissions": True}), progress=False)
        problem = problem_of(scenario, result)
        truth = result.truth.set_index("time").loc[problem["times"], ["x", "y"]].to_numpy()
        for averaging, name in AVERAGINGS.items():
            version, their_seconds, theirs = in_stone_soup(problem, averaging)
            (seconds,), (timed,) = least_times([partial(netsim.run, scenario, progress=False)], 3)
            own = positions_of(timed, problem["times"])
            if not (gap := np.abs(own - theirs).max()) < 1e-6:
                raise SystemExit(f"{label}: netsim's and Stone Soup's estimates are {gap} m apart")
            costs = np.array([their_seconds, seconds]) / own[..., 0].size * 1e6
            row(
                *(label, f"stonesoup {version}", name),
                *(f"{cost:.0f}" for cost in costs),
                f"{their_seconds / seconds:.1f}×",
                f"{rmse(theirs, truth):.3f}, {rmse(own, truth):.3f}",
            )
