"""two_sensors.toml, as a change to the one-sensor example: the particles form two modes."""

from pathlib import Path

import netsim

scenario = netsim.load(
    Path(__file__).with_name("one_sensor.toml"), {"sensors.positions": [(3, 10), (17, 10)]}
)

if __name__ == "__main__":
    netsim.run(scenario).plot_particles(time=5).savefig("two_sensors.png")
