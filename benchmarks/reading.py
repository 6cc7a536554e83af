"""`python benchmarks/reading.py` shows how the time and memory of reading a log grow with its rows.

Each log is read in a new process, after a small one has loaded the libraries. The time is CPU
time, and the memory is how far the process's peak rises (Linux and macOS).
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import heading, row


def write_uplinks(frame, path):
    with path.open("w") as file:
        for stamp, sensor, rssi in frame.itertuples(index=False):
            heard = [{"gateway_ids": {"gateway_id": sensor}, "rssi": rssi, "snr": 3.5}]
            print(json.dumps({"time": stamp, "uplink": {"rx_metadata": heard}}), file=file)


def write_labelled(frame, path):
    lines = ("time={} node={} rssi={}\n".format(*own) for own in frame.itertuples(index=False))
    path.write_text("".join(lines))


def write_workbook(frame, path):
    with path.open("wb") as file:
        frame.to_excel(file, index=False, engine="openpyxl")


# The smaller number of rows, and how to write them.
FORMATS = {
    "CSV": (100_000, lambda frame, path: frame.to_csv(path, index=False)),
    "Parquet": (100_000, lambda frame, path: frame.to_parquet(path)),
    "Nested JSON Lines": (20_000, write_uplinks),
    "Labelled text": (20_000, write_labelled),
    "Workbook": (10_000, write_workbook),
}


def write(name, rows, path):
    import numpy as np
    import pandas as pd

    rng, rows = np.random.default_rng(0), int(rows)
    columns = {"time": 1.7e9 + np.arange(rows) / 100, "sensor": rng.choice([*"abcdefgh"], rows)}
    FORMATS[name][1](pd.DataFrame(columns | {"rssi": rng.integers(-95, -40, rows)}), Path(path))


def read(small, path):
    import netsim

    def peak():
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6

    netsim.read_log(small)
    start, before = time.process_time(), peak()
    netsim.read_log(path)
    print(time.process_time() - start, peak() - before)


def alone(step, *arguments):
    """This process stays small, since a child inherits its peak."""
    command = [sys.executable, __file__, step, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main():
    heading("Format", "Rows", "Seconds", "MB", "Time, 10× rows", "Memory, 10× rows")
    with tempfile.TemporaryDirectory() as folder:
        small, path = Path(folder, "small"), Path(folder, "log")
        for name, (rows, _) in FORMATS.items():
            alone("write", name, 100, small)
            costs = []
            for count in (rows, 10 * rows):
                alone("write", name, count, path)
                costs.append(list(map(float, alone("read", small, path).split())))
            (seconds, memory), (longer, more) = costs
            ratios = f"{longer / seconds:.1f}×", f"{more / max(memory, 1):.1f}×"
            row(name, f"{10 * rows:,}", f"{longer:.1f}", f"{more:.0f}", *ratios)


if __name__ == "__main__":
    step, *arguments = sys.argv[1:] or ["main"]
    {"main": main, "write": write, "read": read}[step](*arguments)
