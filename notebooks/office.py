"""`python notebooks/office.py OUT [CLONE]` writes sensors.csv, survey.csv and walk.csv into OUT.

They come from a clone of the public office data (Daniş, Naskali, Cemgil and Ersoy, 2022), which
docs/recordings.md says how to get. Without one, they are a generated stand-in.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import netsim

WALK_COLUMNS = "time,sensor,-,rssi,x,y,z"
READINGS_A_PLACE = 40


def published(clone):
    """The clone keeps a file for each receiver and surveyed place, named after that place."""
    devices = (clone / "cnf/tetam.dev").read_text("utf-8").splitlines()[0]
    receivers = json.loads(devices.removeprefix("Dongles:"))
    rows = [(name, *about[0]) for name, about in receivers.items()]
    places = []
    for path in sorted(clone.glob("hst/set_1/**/*.mbd")):
        log = pd.read_csv(path, header=None, usecols=[1, 3], names=["sensor", "rssi"], dtype=str)
        chosen = np.unique(np.linspace(0, len(log) - 1, READINGS_A_PLACE).astype(int))
        x, y, z = map(float, path.stem.split("_")[-3:])
        places.append(log.iloc[chosen].assign(x=x, y=y, z=z))
    walks = sorted(clone.glob("trk/**/straight_05_all_sensors.mbd"))
    if not (places and walks):
        raise SystemExit(f"{clone} lacks the .mbd files of hst/set_1 or of trk")
    walk = netsim.read_log(walks[0], columns=WALK_COLUMNS)
    return pd.DataFrame(rows, columns=["sensor", *"xyz"]), pd.concat(places), walk


def stand_in():
    """Two simulated walks through one invented room: the seed fixes its shadowing."""
    lanes = [(x, y) for y in range(1, 18, 4) for x, y in ((1, y), (19, y), (19, y + 2), (1, y + 2))]
    room = {
        "seed": 1,
        "area": (20, 18),
        "sensors": {"grid": (4, 3), "height": 2.3, "period": 0.5, "schedule": "staggered"},
        "rssi": {"power": -60, "exponent": 1.8, "noise": 4, "shadowing": 4, "whole_db": True},
    }

    def log_of(duration, **motion):
        run = netsim.run(room | {"duration": duration, "target": motion | {"height": 1.8}})
        log = run.packets.rename(columns={"sampled_at": "time"})[["time", "sensor", "rssi"]]
        truth = {axis: np.interp(log["time"], run.truth["time"], run.truth[axis]) for axis in "xy"}
        return run.nodes.query("role == 'sensor'"), log.assign(**truth, z=1.8)

    nodes, survey = log_of(360, motion="waypoints", waypoints=lanes[:-2], speed=0.5)
    _, walk = log_of(60, motion="random_waypoint", speed=0.7)
    return nodes.rename(columns={"node": "sensor"})[["sensor", *"xyz"]], survey, walk


def prepare(out, clone=None):
    """Returns what the files are."""
    frames = stand_in() if clone is None else published(Path(clone))
    Path(out).mkdir(parents=True, exist_ok=True)
    for name, frame in zip(("sensors", "survey", "walk"), frames, strict=True):
        frame.to_csv(Path(out) / f"{name}.csv", index=False)
    if clone is None:
        return "A GENERATED STAND-IN: simulated readings, not measurements"
    return "The public office data of Daniş, Naskali, Cemgil and Ersoy (2022)"


if __name__ == "__main__":
    print(prepare(*sys.argv[1:]) if 2 <= len(sys.argv) <= 3 else __doc__)
