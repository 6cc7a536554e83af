"""Do retries still help when losses come in bursts?"""

from pathlib import Path

import netsim

scenario = netsim.load(
    Path(__file__).with_name("warehouse.toml"),
    {"filters": {"ukf": {"kind": "ukf"}}, "network.loss": 0.4},
)

if __name__ == "__main__":
    grid = {"network.burst": [2, 4, 8], "network.retries": [0, 3]}
    study = netsim.sweep(scenario, grid, runs=8, out="out/burst_study")
    print(study.differences({"network.retries": 0}))
