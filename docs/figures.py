"""`python docs/figures.py` draws the figures of the README and these pages."""

import shutil
import tempfile
from pathlib import Path

import netsim
from netsim.cli import main

DOCS = Path(__file__).parent
SCENARIOS, FIGURES = DOCS.parent / "scenarios", DOCS / "figures"

if __name__ == "__main__":
    for name in ("two_sensors", "four_sensors"):
        figure = netsim.run(SCENARIOS / f"{name}.toml").plot_particles(time=5)
        figure.savefig(FIGURES / f"{name}.png", dpi=80)
    with tempfile.TemporaryDirectory() as out:
        vary = ["--vary", "network.loss=0,0.1,0.2,0.3,0.4,0.5,0.6", "--runs", "40"]
        try:
            main(["sweep", str(SCENARIOS / "warehouse.toml"), *vary, "--out", out])
        finally:
            shutil.copy(Path(out) / "figure.png", FIGURES / "loss.png")
