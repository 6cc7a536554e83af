"""The commands for real logs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ._arguments import Out, settings
from ._simulations import present
from ._terminal import say, show

if TYPE_CHECKING:
    from .._core import Limits

_SENSORS = "The sensor list: sensor,x,y,z."
Columns = Annotated[
    str | None,
    typer.Option(metavar="NAMES", help="For a file with no header, as in time,sensor,-,rssi."),
]
Beacon = Annotated[str | None, typer.Option(help="The beacon to follow, if there are several.")]
NotHeard = Annotated[
    float | None, typer.Option(metavar="DBM", help="A value that means not heard.")
]
Raised = Annotated[
    list[str] | None, typer.Option("--limit", metavar="KEY=VALUE", help="Raise a limit.")
]


def calibrate(
    survey: Annotated[Path, typer.Argument(help="Readings at known places: sensor,rssi,x,y,z.")],
    sensors: Annotated[Path, typer.Option(metavar="FILE", help=_SENSORS)],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The JSON file to write.")],
    height: Annotated[float | None, typer.Option(metavar="Z", help="The beacon's height.")] = None,
    columns: Columns = None,
    beacon: Beacon = None,
    not_heard: NotHeard = None,
    limit: Raised = None,
) -> None:
    """Fit a model of a site from a survey."""
    from .._io import check_replaceable, png, write_files
    from ..recordings import calibrate

    options: dict[str, Any] = {"columns": columns, "beacon": beacon, "not_heard": not_heard}
    site = calibrate(survey, sensors, height=height, limits=_limits(limit), **options)
    figure = out.parent / f"{out.name}.png"
    check_replaceable([figure])
    site.save(out)
    write_files({figure: png(site.plot())}, state=f"The calibration is saved as {out}")
    say(f"Pooled law: {site.power:.1f} dBm at 1 m, exponent {site.exponent:.3f}")
    say("Cross-validated error, at places left out of the fit:")
    show(site.summary().rename(columns={"error": "error (dB)", "noise": "noise (dB)"}))
    say(f"Saved the calibration as {out}, and its figure as {figure}")


def track(
    log: Annotated[Path, typer.Argument(help="Readings: time,sensor,rssi, and x,y to be scored.")],
    calibration: Annotated[Path, typer.Option(metavar="MODEL", help="From `netsim calibrate`.")],
    sensors: Annotated[
        Path | None, typer.Option(metavar="FILE", help=f"{_SENSORS} Default: the calibration's.")
    ] = None,
    out: Out = None,
    period: Annotated[float, typer.Option(help="Seconds between estimates.")] = 0.5,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Add a track that uses the future too.")
    ] = False,
    filter: Annotated[
        str, typer.Option(metavar="KIND", help="particle, ekf, ukf, ...")
    ] = "particle",
    seed: Annotated[int, typer.Option(help="For the particle filter.")] = 0,
    columns: Columns = None,
    beacon: Beacon = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="s, ms, us, ns, min, h or d.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 03/04/2024.")
    ] = None,
    not_heard: NotHeard = None,
    limit: Raised = None,
) -> None:
    """Track the beacon in a recorded log."""
    from ..results import check_can_save
    from ..simulation import track

    if out is not None:
        check_can_save(out)
    result = track(
        log,
        sensors,
        calibration,
        period=period,
        smooth=smooth,
        filter=filter,
        seed=seed,
        limits=_limits(limit),
        columns=columns,
        beacon=beacon,
        time_unit=time_unit,
        day_first=day_first,
        not_heard=not_heard,
    )
    if result.truth["x"].notna().any():
        return present(result, out)
    say(f"{result._headline()}\nThe log has no true x and y, so the track is not scored. It ends:")
    show(result.estimates.groupby("filter", sort=False).tail(5)[["filter", "time", "x", "y"]])
    if out is not None:
        result.save(out, figure=True)
        say(f"Saved the frames in {out}, and the figure as {out / 'figure.png'}")


def _limits(texts: list[str] | None) -> "Limits":
    from .._core import Limits, validated

    raised = {
        key.removeprefix("limits."): value for key, value in settings("--limit", texts).items()
    }
    return validated(Limits, raised, "--limit")
