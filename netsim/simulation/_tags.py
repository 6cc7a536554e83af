"""The tags of a simulated run, and the path of each."""

import numpy as np

from .._core import InputError, stream
from ..models import FloorPlan, Path, Waypoints
from ._on_site import path_on
from ._scenario import Scenario

Area = tuple[np.ndarray, np.ndarray]


def tag_names(count: int) -> list[str]:
    return [f"t{number}" for number in range(count)]


def own_stream(tag: str) -> tuple[str, ...]:
    """What a tag adds to the name of a random stream. More tags leave the first one as it was."""
    return () if tag == "t0" else (tag,)


def draw_paths(
    scenario: Scenario, duration: float, area: Area, plan: FloorPlan | None
) -> dict[str, Path]:
    target, paths = scenario.target, {}
    for number, tag in enumerate(tag_names(target.count)):
        rng, state = stream(scenario.seed, "start", *own_stream(tag)), np.zeros(target.states)
        if target.start is not None:
            state[:2] = target.start
        elif scenario.prior is not None:
            state = scenario.prior.over(target).sample(1, rng)[0]
        else:
            state[:2] = plan.walkways.draw(rng, 1, 0)[0] if plan else rng.uniform(*area)
        if target.velocity is not None and target.states >= 4:
            state[2:4] = target.velocity
        lead = _route_time(scenario) * number / target.count
        rng = stream(scenario.seed, "path", *own_stream(tag))
        try:
            if plan is None:
                path = target.path(state, duration + lead, area, rng)
            else:
                path = path_on(plan, scenario, state, duration + lead, rng)
        except ValueError as error:
            raise InputError(f"target: {error}") from error
        paths[tag] = _ahead(path, lead) if lead else path
    return paths


def _route_time(scenario: Scenario) -> float:
    """How long a fixed route takes. Tags spread out along it, unless their start is known."""
    target = scenario.target
    if not isinstance(target, Waypoints) or target.start or scenario.prior:
        return 0.0
    stops = np.array(target.waypoints + target.waypoints[: target.loop])
    return np.hypot(*np.diff(stops, axis=0).T).sum() / target.speed + target.pause * (
        len(stops) - 1
    )


def _ahead(path: Path, lead: float) -> Path:
    return lambda times: path(times + lead)
