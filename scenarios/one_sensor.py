"""one_sensor.toml, from Python: the particles form a ring."""

import netsim
from netsim.filters import ParticleFilter, UnscentedKalmanFilter
from netsim.models import KnownVelocity

scenario = netsim.Scenario(
    duration=10,
    seed=1,
    area=(20, 20),
    target=KnownVelocity(start=(8, 15), velocity=(0.1, 0), noise=0.02),
    sensors={"positions": [(10, 10)], "period": 0.5},
    rssi={"noise": 2},
    fusion={"period": 0.5},
    prior={"mean": (10, 10), "std": (6, 6)},
    filters={"ukf": UnscentedKalmanFilter(), "pf": ParticleFilter(particles=10_000)},
)

if __name__ == "__main__":
    netsim.run(scenario).plot_particles(time=5).savefig("one_sensor.png")
