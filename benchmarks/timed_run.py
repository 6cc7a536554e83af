"""`python timed_run.py SCENARIO CHANGES RUNS` prints what `releases.timed_run` returns.

The arguments are JSON. It needs Linux, and works in version 0.2 too.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import netsim

if __name__ == "__main__":
    settings, changes, runs = map(json.loads, sys.argv[1:])
    scenario = netsim.Scenario(**settings).changed(changes)
    warnings.simplefilter("ignore")
    brief = scenario.changed({"duration": 5, "sensors.grid": (4, 4), "network.range": None})
    netsim.run(brief, progress=False)  # loads the compiled filters
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        result = netsim.run(scenario, progress=False)
        seconds.append(time.process_time() - start)
    kilobytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    transmissions = int(result.nodes["transmissions"].sum())
    print(json.dumps([min(seconds), transmissions, int(kilobytes) / 1024]))
