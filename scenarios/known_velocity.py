"""known_velocity.toml, from Python."""

import netsim
from netsim.models import KnownVelocity

scenario = netsim.Scenario(
    duration=60,
    seed=1,
    area=(40, 25),
    target=KnownVelocity(velocity=(0.5, 0.25), noise=0.05),
    sensors={"positions": [(20, 2)], "measures": "position", "noise": 2},
    network={"loss": 0.2, "delay": {"kind": "uniform", "high": 1.5}},
    prior={"mean": (5, 5), "std": (2, 2)},
    filters={"kf": {"kind": "kf"}, "pf": {"kind": "particle"}},
)

if __name__ == "__main__":
    print(netsim.run(scenario))
