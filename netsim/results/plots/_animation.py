"""A run as a GIF."""

import base64
import io
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..._core import InputError
from ..._io import legend_below, literal, style, write_files
from ._map import draw_site, ellipse

if TYPE_CHECKING:
    from .._result import Result

_MILLISECONDS_A_FRAME = 120


@dataclass(frozen=True)
class Animation:
    gif: bytes = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        if Path(path).suffix.lower() != ".gif":
            raise InputError(f"{path}: an animation is a GIF, so its name must end in .gif")
        write_files({Path(path): self.gif})

    def _repr_html_(self) -> str:
        data = base64.b64encode(self.gif).decode()
        return f'<img alt="Animation of the run" src="data:image/gif;base64,{data}">'


def animate(result: "Result", frames: int) -> Animation:
    if frames < 1:
        raise InputError(f"frames: must be at least 1, but is {frames}")
    figure = Figure((6, 5.6), dpi=80, layout="constrained")
    canvas, axes, truth = FigureCanvasAgg(figure), figure.subplots(), result.truth
    draw_site(axes, result)
    tracks = [own for _, own in result.estimates.groupby("filter", sort=False)]
    trails = [
        axes.plot([], [], label=literal(own["filter"].iloc[0]), **style(i))[0]
        for i, own in enumerate(tracks)
    ]
    if truth["x"].notna().any():
        trails += axes.plot([], [], "k-o", lw=1.8, markevery=[-1], label="truth")
    title = axes.set_title(" ")
    legend_below(figure)
    canvas.draw()
    backdrop, images = canvas.copy_from_bbox(figure.bbox), []
    for row in np.unique(np.linspace(len(truth) - 1, 0, frames).astype(int)):
        recent = slice(max(row - max(len(truth) // 6, 2), 0), row + 1)
        for trail, own in zip(trails, [*tracks, truth], strict=False):
            trail.set_data(own["x"].iloc[recent], own["y"].iloc[recent])
        rings: list[Artist] = [
            axes.add_patch(ellipse(own.iloc[row], style(i)["color"]))
            for i, own in enumerate(tracks)
        ]
        title.set_text(f"{truth['time'].iloc[row]:.1f} s")
        canvas.restore_region(backdrop)
        for artist in (*rings, *trails, title):
            axes.draw_artist(artist)
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())[:, :, :3]))
        for ring in rings:
            ring.remove()
    buffer = io.BytesIO()
    palette = images[-1].quantize(128, Image.Quantize.FASTOCTREE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    first.save(
        buffer, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS_A_FRAME, loop=0
    )
    return Animation(buffer.getvalue())
