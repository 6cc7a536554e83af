"""Today's code beside an earlier release, which comes from git history.

The two take turns, each in a process of its own, and `PYTHONPATH` chooses the code.
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import ours
from tables import heading, row

HERE = Path(__file__).parent
TODAY = HERE.parent
COMMITS = {"0.1": "bf22da1", "0.2": "014e1d3"}


def output_of(command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@contextmanager
def unpacked(version):
    """A temporary folder with the project as it was in that release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", COMMITS[version]], cwd=TODAY)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def measured(folder, script, *arguments):
    """What one of these scripts prints, when it runs on the netsim in `folder`."""
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return json.loads(output_of([sys.executable, HERE / script, *arguments], env=environment))


def timed_run(folder, scenario, changes, runs=3):
    """A run's least CPU seconds, its transmissions, and the peak megabytes of its process."""
    return measured(folder, "timed_run.py", *map(json.dumps, (scenario, changes, runs)))


def warehouse():
    heading("The warehouse", "Version 0.1 (s)", "Now (s)", "Ratio", "RMSE (m)")
    with unpacked("0.1") as then:
        path = f"{then}/scenarios/warehouse.toml"
        for label, filters in {"Four filters": "kf ekf ukf pf", "The EKF alone": "ekf"}.items():
            turns = [
                [measured(each, "whole_run.py", path, *filters.split()) for each in (then, TODAY)]
                for _ in range(2)
            ]
            (before, old_error), (now, error) = np.min(turns, axis=0)
            cells = f"{before:.3f}", f"{now:.3f}", f"{before / now:.1f}×"
            row(label, *cells, f"{old_error:.3f}, {error:.3f}")


def programs():
    heading(
        "Program, on 8 × 8 nodes for 30 s",
        *("Sensors", "CPU (s)", "µs a transmission", "Version 0.2 (s)", "Ratio"),
    )
    small = {"duration": 30, "sensors.grid": (8, 8), "sensors.schedule": "synchronous"}
    sensors = {
        "RSSI": {},
        "RSSI, staggered": {"sensors.schedule": "staggered"},
        "position": {"sensors.measures": "position", "sensors.noise": 3.0, "rssi": None},
    }
    released = [("collect", "RSSI"), ("select", "RSSI")]
    released += [(kind, label) for kind in ("aggregate", "consensus") for label in sensors]
    with unpacked("0.2") as then:
        for kind, label in [*released, ("local", "position"), ("drna", "RSSI")]:
            changes = small | sensors[label] | {"program.kind": kind}
            if kind == "drna":
                changes["filters"] = {"pf": {"kind": "particle", "particles": 100}}
            seconds, sent, _ = timed_run(TODAY, ours.GRID, changes)
            against = "", ""
            if (kind, label) in released:
                before, _, _ = timed_run(then, ours.GRID, changes)
                against = f"{before:.2f}", f"{before / seconds:.1f}×"
            row(f"`{kind}`", label, f"{seconds:.2f}", f"{seconds / sent * 1e6:.0f}", *against)


def flat_batteries():
    """Every node fails once, and each failure has routes repaired."""
    heading("Sensors whose batteries run flat", "Version 0.2 (s)", "Now (s)", "Ratio")

    def cost(folder, side):
        scenario = {
            "duration": 5,
            "area": [10 * (side - 1)] * 2,
            "target": {"motion": "random_waypoint"},
            "sensors": {"grid": (side, side)},
            "network": {"range": 15, "energy": {"battery": 0.2}},
        }
        return timed_run(folder, scenario, {}, runs=1)[0]

    with unpacked("0.2") as then:
        for side in (16, 32):
            before, now = cost(then, side), cost(TODAY, side)
            row(f"{side} × {side}", f"{before:.2f}", f"{now:.2f}", f"{before / now:.1f}×")
    row("64 × 64", "", f"{cost(TODAY, 64):.2f}", "")


def scale():
    heading("10,000 sensors, 5,000,000 samples", "CPU (s)", "Peak memory (MB)")
    large = {
        "duration": 250,
        "sensors.grid": (100, 100),
        "area": (500, 500),
        "network.sink": (250, 250),
        "network.loss": 0.02,
    }
    with unpacked("0.2") as then:
        for label, folder in {"Version 0.2": then, "Now": TODAY}.items():
            timed_run(folder, ours.GRID, large | {"duration": 1}, runs=1)  # compiling takes memory
            seconds, _, peak = timed_run(folder, ours.GRID, large, runs=1)
            row(label, f"{seconds:.0f}", f"{peak:.0f}")


def first_run():
    heading("The first `netsim run`, compiling", "Version 0.2 (s)", "Now (s)", "Ratio")

    def cost(folder, path):
        with tempfile.TemporaryDirectory() as empty:
            start = os.times()
            command = [sys.executable, "-m", "netsim", "run", path]
            output_of(command, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": empty})
            return sum(os.times()[2:4]) - sum(start[2:4])  # the CPU time of child processes

    with unpacked("0.2") as then:
        path = f"{then}/scenarios/warehouse.toml"
        turns = [[cost(folder, path) for folder in (then, TODAY)] for _ in range(2)]
    before, now = np.min(turns, axis=0)
    row("The warehouse", f"{before:.1f}", f"{now:.1f}", f"{before / now:.2f}×")
