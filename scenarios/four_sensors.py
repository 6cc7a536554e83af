"""four_sensors.toml, as a change to the one-sensor example: one mode is left."""

from pathlib import Path

import netsim

scenario = netsim.load(
    Path(__file__).with_name("one_sensor.toml"),
    {"sensors.positions": [(0, 0), (20, 0), (0, 20), (20, 20)]},
)

if __name__ == "__main__":
    netsim.run(scenario).plot_particles(time=5).savefig("four_sensors.png")
