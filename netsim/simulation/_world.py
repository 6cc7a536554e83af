"""The site, the target's path, and the truth about both. No filter sees any of this."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._core import InputError, stream
from ._recording import Playback
from ._rssi import Propagation, fitted_site
from ._scenario import Scenario
from ._sensors import regular_times


class World:
    """`path` maps times to rows of (x, y, vx, vy), with NaN for what a recording does not know."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, limits, sensors = scenario._resolved(), scenario.limits, scenario.sensors
        fitted = fitted_site(scenario.rssi, limits)
        surveyed = getattr(fitted, "origin", None)
        self.listed, positions, own = sensors.layout(scenario.area, surveyed, scenario.seed, limits)
        if own and fitted and not surveyed:
            raise InputError(
                f"sensors.file: {sensors.file} is in degrees, but the calibration is in metres"
            )
        self.origin = own or surveyed
        kept = sensors.kept(self.listed)
        self.names = [name for name, keep in zip(self.listed, kept, strict=True) if keep]
        usual_height, height = fitted.height if fitted else 0.0, scenario.target.height
        self.height = usual_height if height is None else height
        if fitted and sensors.file and sensors.height is None and not positions[:, 2].any():
            known = fitted.sensors.set_index("sensor")["z"]  # a list with no z, as when calibrated
            positions = np.c_[positions[:, :2], known.reindex(self.listed).fillna(0.0)]
        self.positions = positions[kept]
        self.position_noise, self.added_noise = sensors.position_noise(self.listed)[kept], 0.0
        if scenario.area is not None:
            self.area = np.zeros(2), np.array(scenario.area)
        else:
            self.area = tuple(np.array(fitted.area)) if fitted else _around(positions[:, :2])
        self.propagation = Propagation(
            scenario.rssi, self.names, self.positions, self.height, limits
        )
        self._log: pd.DataFrame | None = None
        if scenario.recording is None:
            self._simulate()
        else:
            self._replay()
        self.report_times = regular_times(scenario.fusion.period, self.duration)
        if not len(self.report_times):
            raise InputError(
                f"fusion.period: is longer than the run, which lasts {self.duration:g} s"
            )
        if scenario.fusion.warmup >= self.report_times[-1]:
            raise InputError(
                f"fusion.warmup: leaves nothing to score, as the last estimate is at "
                f"{self.report_times[-1]:g} s"
            )

    def schedules(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each sensor, when it samples and what it reads: shape (samples, width)."""
        scenario = self.scenario
        rows = {} if self._log is None else self._log.groupby("sensor", sort=False).indices
        for sensor, name in enumerate(self.names):
            if self._log is None:
                times = scenario.sensors.sample_times(name, self.duration, scenario.seed)
            else:
                own = self._log.iloc[rows.get(name, [])]
                times = own["time"].to_numpy()
                if not (scenario.recording and scenario.recording.simulate):
                    yield times, own[["rssi"]].to_numpy()
                    continue
            places = self.path(times)[:, :2]
            if scenario.sensors.measures == "rssi":
                yield times, self.propagation.readings(sensor, places, scenario.seed)[:, None]
            else:
                noise = stream(scenario.seed, "noise", name).standard_normal(places.shape)
                yield times, places + self.position_noise[sensor] * noise

    def _simulate(self) -> None:
        scenario, limits, target = self.scenario, self.scenario.limits, self.scenario.target
        self.duration, self.sample_period = scenario.duration or 0.0, scenario.sensors.period
        samples = len(self.names) * self.duration / self.sample_period
        limits.check("samples", samples, "duration, sensors.period and the number of sensors")
        limits.check(
            "reports", self.duration / scenario.fusion.period, "duration and fusion.period"
        )
        limits.check("samples", self.duration / target.step, "duration and target.step")
        rng, state = stream(scenario.seed, "start"), np.zeros(target.states)
        if target.start is not None:
            state[:2] = target.start
        elif scenario.prior is not None:
            state = scenario.prior.over(target).sample(1, rng)[0]
        else:
            state[:2] = rng.uniform(*self.area)
        if target.velocity is not None and target.states >= 4:
            state[2:4] = target.velocity
        try:
            self.path = target.path(state, self.duration, self.area, stream(scenario.seed, "path"))
        except ValueError as error:
            raise InputError(f"target: {error}") from error

    def _replay(self) -> None:
        scenario, recording = self.scenario, self.scenario.recording
        assert recording is not None
        playback = Playback(
            recording, self.listed, scenario.fusion.period, scenario.limits, self.origin
        )
        self._log, self.path = playback.log, playback.path
        self.duration, self.sample_period = playback.duration, playback.period


def _around(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A box round the sensors. Along a line of them, it reaches out to both sides."""
    centre, extent = (places.min(axis=0) + places.max(axis=0)) / 2, np.ptp(places, axis=0)
    half = np.where(extent > extent.max() / 20, 0.55 * extent, extent.max() / 2 or 10.0)
    return centre - half, centre + half
