"""One self-contained HTML page. It has no script, and everything of the user's is escaped."""

import base64
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._io import write_files
from .._folder import REPORT_MARK, is_report
from .._scenario_file import scenario_text
from .._units import cell, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._result import Result

_MOST_ROWS = 300
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #eee; }
pre { background: #f6f6f6; padding: 1rem; overflow-x: auto; }
li { overflow-wrap: anywhere; }
"""
GLOSSARY = (
    "<p>NEES averages 2 when a filter's stated uncertainty is honest, and more when it is "
    "overconfident. Delivery is the share of sent samples that arrived. Age is how old the newest "
    "sample at the fusion center is when it reports.</p>"
)


def table(frame: pd.DataFrame) -> str:
    frame = frame.reset_index() if any(frame.index.names) else frame
    head = "".join(f"<th>{escape(labelled(column))}</th>" for column in frame)
    rows = "".join(
        "<tr>" + "".join(f"<td>{escape(cell(value))}</td>" for value in row) + "</tr>"
        for row in frame.head(_MOST_ROWS).itertuples(index=False)
    )
    more = (
        f"<p>The first {_MOST_ROWS} of {len(frame):,} rows.</p>" if len(frame) > _MOST_ROWS else ""
    )
    content = f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody>"
    return f'<div class="scroll"><table>{content}</table></div>{more}'


def image(figure: "Figure", description: str) -> str:
    from ..._io import png

    data = base64.b64encode(png(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>"


def closing(warnings: Iterable[str], scenario: dict[str, Any]) -> Iterator[str]:
    if items := "".join(f"<li>{escape(message)}</li>" for message in warnings):
        yield f"<h2>Warnings</h2><ul>{items}</ul>"
    yield "<h2>Scenario</h2>"
    yield folded("Every setting", f"<pre>{escape(scenario_text(scenario))}</pre>")


def run_report(result: "Result") -> Iterator[str]:
    yield f"<p>{escape(result._headline())}</p><h2>Tracking</h2>{table(result.summary())}{GLOSSARY}"
    yield image(result.plot(), "The paths on the map, and the error over time")
    yield "<h2>Network</h2>" + image(result.plot_fates(), "The fates of the samples")
    yield image(result.plot_links(), "Load and delivery of each link")
    if "energy_transmit" in result.nodes:
        yield image(result.plot_energy(), "Energy by node and radio state")
    yield folded("Nodes", table(result.nodes)) + folded("Links", table(result.links))
    yield from closing(result.warnings, result.scenario)


def write_report(path: Path, title: str, parts: Iterable[str]) -> None:
    page = (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{REPORT_MARK}'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body><h1>{title}</h1>\n"
    )
    page += "\n".join(parts) + "\n</body></html>\n"
    write_files({path: page.encode(errors="replace")}, is_report)
