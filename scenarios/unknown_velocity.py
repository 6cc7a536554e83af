"""unknown_velocity.toml, as a change to the first linear example."""

from pathlib import Path

import netsim
from netsim.models import ConstantVelocity

scenario = netsim.load(Path(__file__).with_name("known_velocity.toml")).changed(
    {
        "area": (60, 45),
        "target": ConstantVelocity(noise=0.002),
        "prior.mean": (5, 5, 0.5, 0.25),
        "prior.std": (2, 2, 0.1, 0.1),
        "filters.pf.particles": 4000,
    }
)

if __name__ == "__main__":
    result = netsim.run(scenario)
    print(result)
    print(result.estimates.query("filter == 'kf'")[["time", "vx", "vy"]].tail())
