"""`python whole_run.py SCENARIO FILTER ...` prints a run's seconds and its last filter's RMSE.

It works in every release, so `PYTHONPATH` chooses which one is measured.
"""

import json
import sys

from workload import best_time

import netsim

if __name__ == "__main__":
    path, *names = sys.argv[1:]
    others = netsim.load(path).filters.keys() - set(names)
    scenario = netsim.load(path, {f"filters.{name}": None for name in others})
    seconds, _ = best_time(lambda: netsim.run(scenario, progress=False))
    runs = [netsim.run(scenario, seed=seed, progress=False) for seed in range(8)]
    print(json.dumps([seconds, sum(run.summary()["rmse"][names[-1]] for run in runs) / len(runs)]))
