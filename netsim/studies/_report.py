"""A sweep's report."""

from collections.abc import Iterator

from ..results.plots import GLOSSARY, closing, folded, image, table
from ._answers import Answers
from ._plots import plot_sweep


def sweep_report(sweep: Answers) -> Iterator[str]:
    yield f"<p>{sweep._headline()}</p>"
    if len(sweep.runs):
        yield "<h2>Tracking error</h2>" + image(
            plot_sweep(sweep, "rmse", None), "The error at each point"
        )
        yield "<p>Intervals, from low to high, have 95% confidence. Diverged runs are included.</p>"
        yield table(sweep.summary())
        first, *others = sweep.runs["filter"].unique()
        if others:
            yield folded(
                "Paired differences in RMSE from the first filter", table(sweep.differences(first))
            )
        yield (
            "<h2>Network</h2>"
            + image(plot_sweep(sweep, "delivery", None), "The delivery at each point")
            + GLOSSARY
        )
    if len(sweep.failures):
        yield "<h2>Runs that failed</h2>" + table(sweep.failures)
    yield from closing(sweep.warnings, sweep.scenario)
