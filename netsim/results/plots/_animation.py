"""A run as a GIF."""

import base64
import io
import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..._core import InputError
from ..._io import legend_below, literal, write_files
from .._frames import Frames
from ._map import by_target, draw_site, ellipses, map_size
from ._tracks import line_styles

_MILLISECONDS_A_FRAME = 120


@dataclass(frozen=True)
class Animation:
    """A GIF of one run. It plays in a notebook."""

    gif: bytes = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the GIF. Its name must end in .gif."""
        if Path(path).suffix.lower() != ".gif":
            raise InputError(f"{path}: an animation is a GIF, so its name must end in .gif")
        write_files({Path(path): self.gif})

    def _repr_html_(self) -> str:
        data = base64.b64encode(self.gif).decode()
        return f'<img alt="Animation of the run" src="data:image/gif;base64,{data}">'


def animate(run: Frames, frames: int) -> Animation:
    if frames < 1:
        raise InputError(f"frames: must be at least 1, but is {frames}")
    figure = Figure(map_size(run, 6), dpi=80, layout="constrained")
    canvas, axes, styles = FigureCanvasAgg(figure), figure.subplots(), line_styles(run)
    draw_site(axes, run)
    tracks = [
        (own, axes.plot([], [], label=literal(name), **styles[name])[0])
        for name, rows in run.estimates.groupby("filter", sort=False)
        for own in by_target(rows)
    ]
    truths = [
        (own, axes.plot([], [], "k-o", lw=1.8, markevery=[-1], label="truth")[0])
        for own in by_target(run.truth)
        if run._has_truth
    ]
    title, times = axes.set_title(" "), run.truth["time"].unique()
    legend_below(figure)
    canvas.draw()
    backdrop, images = canvas.copy_from_bbox(figure.bbox), []
    for row in np.unique(np.linspace(len(times) - 1, 0, frames).astype(int)):
        recent = slice(max(row - max(len(times) // 6, 2), 0), row + 1)
        canvas.restore_region(backdrop)
        for own, trail in tracks:
            for ring in ellipses(own.iloc[[row]], trail.get_color()):
                axes.draw_artist(axes.add_artist(ring))
                ring.remove()
        for own, trail in (*tracks, *truths):
            trail.set_data(own["x"].iloc[recent], own["y"].iloc[recent])
            axes.draw_artist(trail)
        title.set_text(f"{times[row]:.1f} s")
        axes.draw_artist(title)
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())[:, :, :3]))
    buffer = io.BytesIO()
    palette = images[-1].quantize(128, Image.Quantize.FASTOCTREE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    first.save(
        buffer, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS_A_FRAME, loop=0
    )
    return Animation(buffer.getvalue())
