"""What a run leaves behind."""

import os
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from .._core import InputError
from .._io import check_is_no_file
from . import _metrics
from ._export import write_csv
from ._folder import check_free, current, read_manifest, write_folder
from ._frames import CORE_FRAMES, OPTIONAL_FRAMES, Frames
from ._parquet import parquet, read_parquet
from ._scenario_file import SCENARIO, read_scenario, scenario_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .plots import Animation

FORMAT = 2
FIGURE = "figure.png"
_Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Frames):
    """The frames of one run; `docs/results.md` lists their columns.

    `scenario` is the resolved scenario as a mapping, which `netsim.run` accepts.
    """

    def summary(self, by: str | None = None) -> pd.DataFrame:
        """A row for each filter, with errors in metres, times in seconds and energy in joules.

        Args:
            by: "target" gives a row for each tag and filter, where the default pools the tags.
                "node" scores the estimates that node programs reported, a row for each node.
        """
        return _metrics.summary(self, by)

    def fates(self) -> pd.Series:
        """How many samples met each fate."""
        return self.packets["fate"].value_counts()

    def age_of_information(self) -> pd.DataFrame:
        """For each sensor, how old its newest sample at the fusion center is over the run."""
        return _metrics.age_by_sensor(self.packets, self.duration)

    def plot(self) -> "Figure":
        """The map with routes, paths and 95% ellipses, and the error over time."""
        from .plots import plot_run

        return plot_run(self)

    def plot_particles(self, time: float, filter: str | None = None) -> "Figure":
        """A particle filter's cloud at the report nearest `time`."""
        from .plots import plot_particles

        return plot_particles(self, time, filter)

    def plot_links(self) -> "Figure":
        """Each link's load and delivery, on the map."""
        from .plots import plot_links

        return plot_links(self)

    def plot_fates(self) -> "Figure":
        """What became of the samples, by cause and over time."""
        from .plots import plot_fates

        return plot_fates(self)

    def plot_energy(self) -> "Figure":
        """Each node's energy, by radio state."""
        from .plots import plot_energy

        return plot_energy(self)

    def animate(self, frames: int = 80) -> "Animation":
        """A GIF that plays in a notebook, and has a `save(path)`."""
        from .plots import animate

        return animate(self, frames)

    def report(self, path: _Path) -> None:
        """Write one self-contained HTML page."""
        from .plots import run_report, write_report

        write_report(Path(path), "netsim run", run_report(self))

    def to_csv(self, folder: _Path) -> None:
        """Write each frame and the summary. A name like `=A1` gets an apostrophe in front."""
        write_csv({**self._held(), "summary": self.summary().reset_index()}, folder)

    def save(self, folder: _Path, *, figure: bool = False) -> None:
        """Write the frames and the scenario. An earlier run there is replaced; other files stay."""
        files = {f"{name}.parquet": parquet(frame) for name, frame in self._held().items()}
        files |= scenario_files(self.scenario)
        if figure:
            from .._io import png

            files[FIGURE] = png(self.plot(), dpi=120)
        facts = {name: getattr(self, name) for name in ("seed", "area", "duration", "warnings")}
        write_folder(Path(folder), files, "run", FORMAT, facts)

    @classmethod
    def load(cls, folder: _Path) -> Self:
        folder = Path(folder)
        facts = read_manifest(folder, "run", FORMAT)
        try:
            (x0, y0), (x1, y1) = facts["area"]
            files, warnings = list(facts["files"]), facts["warnings"]
            duration, area = float(facts["duration"]), tuple(map(float, (x0, y0, x1, y1)))
            warnings = tuple(map(str, warnings))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder}: its manifest is damaged: {error!r}") from None
        held = [*CORE_FRAMES, *(name for name in OPTIONAL_FRAMES if f"{name}.parquet" in files)]
        return cls(
            **{name: read_parquet(current(folder, f"{name}.parquet")) for name in held},
            scenario=read_scenario(folder, files),
            area=((area[0], area[1]), (area[2], area[3])),
            duration=duration,
            warnings=warnings,
        )

    def __repr__(self) -> str:
        return f"Result: {self._headline()}\n{self.summary().round(3)}"

    def _repr_html_(self) -> str:
        from .plots import table

        frames = ", ".join(f"<code>.{name}</code>" for name in self._held())
        headline = f"<p><b>Result:</b> {escape(self._headline())}</p>"
        return f"{headline}{table(self.summary())}<p>Frames: {frames}</p>"


def check_can_save(folder: Path) -> None:
    """Fail before a long run, not after it."""
    check_is_no_file(folder)
    check_free(
        folder, [SCENARIO, FIGURE, *(f"{name}.parquet" for name in CORE_FRAMES)], "run", FORMAT
    )
