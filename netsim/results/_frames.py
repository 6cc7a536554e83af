"""The data of one run, with no behaviour: what metrics, plots and storage work from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

Area = tuple[tuple[float, float], tuple[float, float]]

CORE_FRAMES = ("truth", "packets", "estimates", "nodes", "links", "particles")
OPTIONAL_FRAMES = (
    "messages",
    "events",
    "node_estimates",
    "transmissions",
    "outages",
    "routes",
    "site",
)


def _empty(names: str, **types: type) -> Callable[[], pd.DataFrame]:
    """A maker of frames with no rows. Columns are floats unless `types` says otherwise."""
    dtypes = {name: types.get(name, float) for name in names.split()}
    return pd.DataFrame({k: pd.Series(dtype=v) for k, v in dtypes.items()}).copy


@dataclass(frozen=True, eq=False, repr=False)
class Frames:
    truth: pd.DataFrame
    packets: pd.DataFrame
    estimates: pd.DataFrame
    nodes: pd.DataFrame
    links: pd.DataFrame
    particles: pd.DataFrame
    scenario: dict[str, Any]
    area: Area
    duration: float
    warnings: tuple[str, ...] = ()
    messages: pd.DataFrame = field(
        default_factory=_empty(
            "time sender receiver size transmissions arrived_at heard fate",
            sender=str,
            receiver=str,
            size=int,
            transmissions=int,
            heard=int,
            fate=str,
        )
    )
    events: pd.DataFrame = field(default_factory=_empty("time node", node=str))
    node_estimates: pd.DataFrame = field(
        default_factory=_empty("node time x y vx vy var_x cov_xy var_y error nees", node=str)
    )
    transmissions: pd.DataFrame = field(
        default_factory=_empty(
            "time sender receiver received", sender=str, receiver=str, received=bool
        )
    )
    outages: pd.DataFrame = field(default_factory=_empty("node start end", node=str))
    routes: pd.DataFrame = field(default_factory=_empty("time node parent", node=str, parent=str))
    site: pd.DataFrame = field(default_factory=_empty("shape kind x y", shape=int, kind=str))

    @property
    def seed(self) -> int:
        """The scenario's seed."""
        return self.scenario["seed"]

    def _held(self) -> dict[str, pd.DataFrame]:
        """The frames by name, without the optional ones that have no rows."""
        held = [*CORE_FRAMES, *(name for name in OPTIONAL_FRAMES if len(getattr(self, name)))]
        return {name: getattr(self, name) for name in held}
