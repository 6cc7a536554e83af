"""`python benchmarks/accuracy.py ns3` and `… office FOLDER` print the docs' tables of accuracy.

FOLDER holds the office's sensors.csv, survey.csv and walks (*.mbd).
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import ours
import pandas as pd
from tables import heading, row

import netsim

COLUMNS = "time,sensor,-,rssi,x,y,z"
SEEDS = range(5)
NS3 = {  # (senders, radius): delivery, mean and 95th-percentile delay in ms, transmissions
    (1, 5): (1, 2.71, 3.74, 1.000),
    (5, 5): (0.99996, 3.03, 6.00, 1.020),
    (10, 5): (0.9994, 3.65, 8.62, 1.060),
    (20, 5): (0.9880, 5.54, 16.86, 1.159),
    (40, 5): (0.8094, 12.63, 36.29, 1.396),
    (12, 40): (0.9990, 3.92, 10.25, 1.074),
}


def ns3():
    heading("Senders", "Radius (m)", "Delivered", "Mean delay (ms)", "95th pct (ms)", "Tries")
    for layout, theirs in NS3.items():
        runs = [netsim.run(ours.star(*layout), seed=seed, progress=False) for seed in SEEDS]
        packets = pd.concat([run.packets for run in runs])
        delays = 1000 * (packets["arrived_at"] - packets["sampled_at"])
        tries = packets["transmissions"].mean()
        found = delays.notna().mean(), delays.mean(), delays.quantile(0.95), tries
        cells = zip(found, theirs, (4, 2, 2, 3), strict=True)
        row(*layout, *(f"{a:.{digits}f} / {b:.{digits}f}" for a, b, digits in cells))


def office(folder):
    folder = Path(folder)
    site = netsim.calibrate(folder / "survey.csv", folder / "sensors.csv")
    walks = sorted(folder.glob("*.mbd"))
    print(site.summary().round(2))
    _realism(site, walks)


def _realism(site, walks):
    law = {"power": site.power, "exponent": site.exponent, "noise": site.summary()["error"].iloc[0]}
    kinds = {"EKF": {"kind": "ekf"}, "Particle": {"kind": "particle", "particles": 3000}}
    filters = {f"{name}, pooled law": own | {"rssi": law} for name, own in kinds.items()}
    filters |= {
        f"{name}, map": own | {"rssi": {"calibration": site}} for name, own in kinds.items()
    }
    heading("Mean error (m) on", *filters)
    for label, rssi, simulate in (
        ("The recorded readings", {"calibration": site}, False),
        ("The calibrated site", {"calibration": site}, True),
        ("The pooled law with white noise", law, True),
    ):
        scenario = {
            "target": {"motion": "damped_velocity", "height": site.height},
            "sensors": {"file": site.sensors[["sensor", *"xyz"]]},
            "rssi": rssi,
            "fusion": {"period": 0.5},
            "filters": filters,
        }
        logs = [{"file": walk, "columns": COLUMNS, "simulate": simulate} for walk in walks]
        runs = [
            netsim.run(scenario | {"recording": log}, seed=seed, progress=False)
            for seed, log in enumerate(logs * len(SEEDS))
        ]
        errors = np.mean([run.summary()["mean_error"] for run in runs], axis=0)
        cells = [f"{error:.2f}" for error in errors]
        row(label, *([*cells[:2], "", ""] if rssi is law else cells))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*(2 impossible|never started)")
    {"ns3": ns3, "office": office}[sys.argv[1]](*sys.argv[2:])
