"""Plots and reports, drawn from frames. Only importing this package loads Matplotlib."""

from ._animation import Animation, animate
from ._network import plot_energy, plot_fates, plot_links
from ._report import GLOSSARY, closing, folded, image, run_report, table, write_report
from ._tracks import plot_particles, plot_run
