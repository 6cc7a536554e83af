"""`python benchmarks/bench.py [SECTION ...]` prints the tables of docs/performance.md.

Everything runs on one thread. Each time is the best of several, taken next to the one that it is
compared with, because only ratios carry over between machines.
"""

import json
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

for name in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{name}_NUM_THREADS"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import by_hand  # noqa: E402
import numpy as np  # noqa: E402
import ours  # noqa: E402
import simpy  # noqa: E402
from in_network import in_network  # noqa: E402
from releases import first_run, flat_batteries, output_of, programs, scale, warehouse  # noqa: E402
from steps import own_models, own_parts, plant, sensor_kinds  # noqa: E402
from tables import heading, row  # noqa: E402
from workload import best_time, measure  # noqa: E402

import netsim  # noqa: E402

HERE = Path(__file__).parent
GRID = netsim.Scenario(**ours.GRID)
NETSIM = [sys.executable, "-m", "netsim"]


def running(scenario):
    return lambda: netsim.run(scenario, progress=False)


def peers():
    heading("Step", "Peer", "Peer (µs)", "netsim (µs)", "Ratio", "RMSE, peer and netsim (m)")
    gaussian = [
        (kind, peer, False)
        for kind in ("ekf", "ukf")
        for peer in ("dynamax", "filterpy", "stonesoup")
    ]
    others = [("particle", peer, False) for peer in ("particles", "stonesoup")]
    on_mixed = [(kind, "stonesoup", True) for kind in ("ekf", "ukf")]
    for kind, peer, mixed in [*gaussian, *others, *on_mixed]:
        python = (
            HERE.parent
            / (".venv-particles" if peer == "particles" else ".venv-peers")
            / "bin/python"
        )
        version, theirs, their_error = json.loads(
            output_of([python, HERE / "peers.py", peer, kind, *["mixed"] * mixed])
        )
        cost, error = measure(ours.filtering(kind, mixed))
        if not abs(error / their_error - 1) < (0.1 if kind == "particle" else 0.002):
            raise SystemExit(f"{kind}: netsim's RMSE is {error}, but {peer}'s is {their_error}")
        label = kind + ", mixed sensors" * mixed
        row(
            label,
            f"{peer} {version}",
            f"{theirs:.1f}",
            f"{cost:.2f}",
            f"{theirs / cost:.1f}×",
            f"{their_error:.3f}, {error:.3f}",
        )


def end_to_end():
    heading("Whole run", "µs a sample", "Ratio", "Delivery", "RMSE (m)")
    start = time.perf_counter()
    packets, estimates = by_hand.run(ours.GRID)
    theirs = (time.perf_counter() - start) / len(packets) * 1e6
    figures = packets["arrived_at"].notna().mean(), np.sqrt(np.mean(estimates["error"] ** 2))
    seconds, result = best_time(running(GRID), 4)
    cost, summary = seconds / len(result.packets) * 1e6, result.summary().iloc[0]
    # The two draw different paths and noise, so their errors agree only roughly.
    if not np.allclose(figures, summary[["delivery", "rmse"]].astype(float), rtol=(0.02, 0.3)):
        raise SystemExit(f"the baseline gives {figures}, but netsim {summary}")
    row("SimPy and FilterPy by hand", f"{theirs:.0f}", "", *(f"{x:.3f}" for x in figures))
    row(
        "netsim",
        f"{cost:.1f}",
        f"{theirs / cost:.1f}×",
        f"{summary['delivery']:.3f}",
        f"{summary['rmse']:.3f}",
    )


def tracking():
    heading("`track`, 12 receivers at 2 Hz", "Seconds of log", "Seconds", "Against real time")
    with tempfile.TemporaryDirectory() as folder:
        output_of([sys.executable, HERE.parent / "notebooks/office.py", folder])
        site = netsim.calibrate(f"{folder}/survey.csv", f"{folder}/sensors.csv")
        seconds, result = best_time(
            lambda: netsim.track(f"{folder}/walk.csv", None, site, smooth=True, progress=False)
        )
    span = result.estimates["time"].max()
    row(
        "A generated walk, with smoothing",
        f"{span:.0f}",
        f"{seconds:.2f}",
        f"{span / seconds:.0f}×",
    )


def radio():
    def bare_timeouts():
        env = simpy.Environment()
        env.run(env.process(env.timeout(1) for _ in range(100_000)))

    timeout = best_time(bare_timeouts)[0] / 100_000
    seconds, result = best_time(running(ours.star(20)), 4)
    cost = seconds / len(result.packets)
    heading("CSMA, 20 senders", "µs a packet", "In bare SimPy timeouts")
    row("netsim, with sensing and an EKF", f"{cost * 1e6:.0f}", f"{cost / timeout:.0f}")


def lorawan():
    heading("LoRaWAN for an hour, a packet every 10 minutes", "Packets", "CPU (s)", "Delivery")
    netsim.run(GRID.changed({"duration": 5}), progress=False)  # compiles the filter
    for schedule in ("poisson", "synchronous"):
        scenario = {
            "duration": 3600,
            "area": (12_000, 12_000),
            "target": {"motion": "random_waypoint"},
            "sensors": {"random": 10_000, "period": 600, "schedule": schedule},
            "network": {"mac": "lorawan", "sinks": [(3000, 6000), (9000, 6000)]},
            "fusion": {"period": 600},
        }
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            result = netsim.run(scenario, progress=False)
        seconds = time.process_time() - start
        figures = f"{len(result.packets):,}", f"{seconds:.1f}"
        row(f"10,000 nodes, `{schedule}`", *figures, f"{result.summary()['delivery'].item():.3f}")


def growth():
    heading("Ten times the", "Costs")
    short = GRID.changed({"duration": 60})
    direct = short.changed({"network.range": None})
    tiny = {
        "duration": 0.5,
        "sensors.grid": (32, 32),
        "area": (620, 620),
        "network.range": 21,
        "network.loss": 0,
    }
    pairs = {
        "duration (with replay)": (running(short), running(GRID)),
        "sensors, one hop": (running(direct), running(direct.changed({"sensors.grid": (40, 25)}))),
        "particles": (
            ours.filtering("particle", particles=3000),
            ours.filtering("particle", particles=30_000),
        ),
        "readings in an update": tuple(_updating(count) for count in (100, 1000)),
        "tags": tuple(running(_building(tags, 20)) for tags in (3, 30)),
        "walls": tuple(running(_building(1, walls)) for walls in (20, 200)),
        "nodes in a topology": tuple(
            running(GRID.changed(tiny | {"sensors.dropout": 1} | more))
            for more in ({}, {"sensors.grid": (101, 101), "area": (2000, 2000)})
        ),
    }
    with warnings.catch_warnings(action="ignore"):
        for label, (small, large) in pairs.items():
            row(label, f"{best_time(large)[0] / best_time(small)[0]:.1f}×")


def _building(tags, walls):
    starts = np.random.default_rng(0).uniform(2, 96, (walls, 2))
    ends = starts + np.resize([(3, 0), (0, 3)], starts.shape)
    return netsim.Scenario(
        duration=120,
        area=(100, 100),
        site={"walls": [{"points": points} for points in np.stack([starts, ends], 1).tolist()]},
        target={"motion": "random_waypoint", "count": tags},
        sensors={"grid": (5, 5), "height": 3},
        filters={"ukf": {"kind": "ukf"}},
    )


def _updating(sensors):
    sensing = netsim.models.RssiSensing(
        np.random.default_rng(0).uniform(0, 60, (sensors, 2)), -40, 2.5, 3
    )
    model = netsim.models.TrackingModel(netsim.models.ConstantVelocity(), sensing, ours.PRIOR)
    return lambda: netsim.filters.UnscentedKalmanFilter(model).filter(
        np.full((200, sensors), -70.0)
    )


def reading():
    """In a process of its own, since its children would inherit this one's peak of memory."""
    print(output_of([sys.executable, HERE / "reading.py"]), end="", flush=True)


def live():
    print(output_of([sys.executable, HERE / "live.py"]), end="", flush=True)


def workers():
    heading("Sweep of 400 runs", "Seconds", "Throughput")
    scenario, seconds = GRID.changed({"duration": 60}), {}
    for jobs in (1, 2):
        netsim.sweep(scenario, {}, 4, jobs=jobs, progress=False)  # starts the workers
        start = time.perf_counter()
        netsim.sweep(scenario, {"network.loss": [0.1, 0.3]}, 200, jobs=jobs, progress=False)
        seconds[jobs] = time.perf_counter() - start
        row(f"jobs={jobs}", f"{seconds[jobs]:.1f}", f"{seconds[1] / seconds[jobs]:.2f}×")


def start_up():
    heading("Command", "Seconds", "Against the imports")
    imports = [
        sys.executable,
        "-c",
        "import simpy, scipy.linalg, networkx, pandas, numba, pydantic, typer, rich, "
        "matplotlib.pyplot",
    ]
    basic = [*NETSIM, "run", HERE.parent / "scenarios/warehouse.toml"]
    reference = best_time(lambda: output_of(imports), 6)[0]
    row("Importing the dependencies", f"{reference:.2f}", "")
    for label, command in {
        "`netsim --help`": [*NETSIM, "--help"],
        "`netsim run`, the warehouse": basic,
    }.items():
        seconds = best_time(lambda command=command: output_of(command), 6)[0]
        row(label, f"{seconds:.2f}", f"{seconds / reference:.2f}×")


SECTIONS = {
    section.__name__: section
    for section in (
        *(peers, own_models, own_parts, sensor_kinds, plant),
        *(end_to_end, warehouse, programs, in_network, tracking, radio, lorawan, flat_batteries),
        *(growth, scale, reading, live, workers, start_up, first_run),
    )
}

if __name__ == "__main__":
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
