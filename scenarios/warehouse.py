"""warehouse.toml, built from objects. A table may be an object or a dictionary."""

import netsim
from netsim.filters import ExtendedKalmanFilter, KalmanFilter, ParticleFilter, UnscentedKalmanFilter
from netsim.models import Waypoints
from netsim.network import ExponentialDelay, IdealNetwork
from netsim.simulation import Fusion, Rssi, Sensors

aisles = [(4, 5), (54, 5), (54, 15), (8, 15), (8, 25), (56, 25)]

scenario = netsim.Scenario(
    duration=120,
    seed=1,
    area=(60, 30),
    target=Waypoints(waypoints=aisles, speed=1.3, height=1.5),
    sensors=Sensors(grid=(5, 3), height=5, period=0.5, schedule="staggered", dropout=0.05),
    rssi=Rssi(power=-45, exponent=2.4, noise=3, sensitivity=-85),
    network=IdealNetwork(
        sink=(4, 12), range=22, loss=0.2, burst=4, retries=1, delay=ExponentialDelay(mean=0.08)
    ),
    fusion=Fusion(period=0.5),
    filters={
        "kf": KalmanFilter(),
        "ekf": ExtendedKalmanFilter(),
        "ukf": UnscentedKalmanFilter(),
        "pf": ParticleFilter(particles=2000, inside=True),
    },
)

if __name__ == "__main__":
    result = netsim.run(scenario)
    print(result)
    result.save("out/warehouse", figure=True)
