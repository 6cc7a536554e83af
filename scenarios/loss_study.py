"""How much loss can the warehouse stand, and what should be fixed first?"""

from pathlib import Path

import netsim

scenario = netsim.load(Path(__file__).with_name("warehouse.toml"), {"filters.pf": None})

if __name__ == "__main__":
    study = netsim.sweep(
        scenario, {"network.loss": [0, 0.2, 0.4, 0.6]}, runs=10, out="out/loss_study"
    )
    print(study)
    print(study.tolerance(limit=3.0))
    print(netsim.error_budget(scenario, runs=4))
