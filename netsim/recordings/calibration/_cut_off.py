"""Surveys that are cut off, because the receivers hear nothing under their sensitivity.

Far from a receiver only the luckiest readings are heard, so a plain fit finds too flat a law. Here
a signal is normal about mean = the sensor's power + exponent · fall, and is heard with the chance
Φ((rssi − sensitivity) / width). The density of a reading that was heard is then

    N(rssi; mean, spread²) · Φ((rssi − sensitivity) / width) / Φ(margin)
    margin = (mean − sensitivity) / √(spread² + width²)

With a width of 0 this is truncated normal regression. It needs no count of the readings that were
missed, so it holds whether or not the survey has rows for them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from ._laws import fall

_FEWEST_READINGS = 30  # fewer cannot show an edge
_MOST_READINGS = 20_000  # fix the exponent to about 1%; more would only take longer
# Nats that a cut-off must add to the log-likelihood. An edge at the weakest reading of a survey
# that is not cut off adds about one by chance, and so does each sensor's own edge.
_NEEDED_GAIN = 8.0
_NEEDED_GAIN_PER_EDGE = 2.0
# Readings crowd right up to a sharp edge, but thin out towards the bottom of a noise floor. The
# band just above the edge, in spreads, must hold this share of the readings that the fit expects.
_EDGE_BAND = 0.2
_LEAST_CROWDING = 0.7
# A sensor is faint at a place if it should be heard under a quarter as often as the best one.
# With no cut-off it is heard as often as the best one, so the line is drawn between the two.
_FAINT = 0.25
_MOST_HEARD_IF_FAINT = 0.4
_FEWEST_FAINT = 20  # pairs of sensor and place, to show that a gradual edge loses readings
_EXPONENTS = (0.1, 20.0)  # as for the pooled law and for `rssi.exponent`
_SPREADS = (0.1, 100.0)  # dB; keeps the fit finite for a survey with no noise
_WIDTHS = (0.2, 5.0)  # dB; a narrower edge is as good as sharp, and a wider one is no edge
_SHARP = 1e-12  # dB; stands for a width of 0, by which one cannot divide
_CERTAIN = 40.0  # standard deviations, beyond which Φ is 1 in floating point


class CutOff(NamedTuple):
    """The law behind a survey that is cut off, and what its receivers hear of that law.

    As a curve of heard RSSI against `fall`, it has the methods of `NoiseFloors`.
    """

    power: float  # dBm at 1 m
    exponent: float
    spread: float  # dB of noise and shadowing together
    sensitivities: dict[str, float]  # dBm at which each sensor hears half of the signals
    width: float  # dB; how gradually hearing sets in

    def rssi(self, sensor: str, falls: np.ndarray) -> np.ndarray:
        """The mean of the readings that are heard."""
        return self.tangent(sensor, falls)[0]

    def tangent(self, sensor: str, falls: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The heard readings' mean, its change per dB of signal, and their scatter per `spread`."""
        means = self.power + self.exponent * falls
        total = np.hypot(self.spread, self.width)
        margins = (means - self.sensitivities.get(sensor, -np.inf)) / total
        margins = np.minimum(margins, _CERTAIN)
        _, ratios = _log_cdf(margins)
        gains = 1 - (self.spread / total) ** 2 * ratios * (ratios + margins)
        return means + self.spread**2 / total * ratios, gains, np.sqrt(gains)

    def scale(self, sensor: str, falls: np.ndarray, rssi: np.ndarray) -> np.ndarray:
        """The size of errors at these falls, against their size far above the edge."""
        return self.tangent(sensor, falls)[2]


class _Sample(NamedTuple):
    """Readings, as arrays of one length."""

    sensors: np.ndarray  # numbered from 0
    places: np.ndarray  # numbered from 0
    falls: np.ndarray
    rssi: np.ndarray
    weights: np.ndarray

    def where(self, rows: np.ndarray) -> "_Sample":
        return _Sample(*(column[rows] for column in self))


class _Fit(NamedTuple):
    powers: np.ndarray  # of each sensor, in dBm at 1 m
    exponent: float
    spread: float
    edges: np.ndarray  # each sensor's sensitivity, in dBm
    width: float
    log_likelihood: float

    @property
    def is_sharp(self) -> bool:
        return self.width < _WIDTHS[0] / 2

    def chances(self, sensors: np.ndarray, falls: np.ndarray, rise: float = 0.0) -> np.ndarray:
        """Of being heard, if the edges were `rise` dB higher."""
        margins = self.powers[sensors] + self.exponent * falls - self.edges[sensors] - rise
        return ndtr(margins / np.hypot(self.spread, self.width)).clip(1e-300)


def find_cut_off(readings: pd.DataFrame, positions: pd.DataFrame, guessed: bool) -> CutOff | None:
    """Fit a survey as cut off. None if it shows no cut-off.

    Three edges are tried: a sharp one at the weakest reading, a sharp one at each sensor's own
    weakest reading, and a gradual one. The most likely is taken, if it beats no edge by more than
    chance would, and if the readings that it rules out are indeed missing.

    Args:
        readings: `sensor place x y z fall rssi`, with the places numbered from 0.
        positions: `x y z` in metres, indexed by the sensors' names.
        guessed: Whether those were guessed from the survey. Their errors bend the law as a gradual
            edge does, so only a sharp edge is then believed.
    """
    sensors, names = pd.factorize(readings["sensor"])
    place, falls, rssi = (readings[name].to_numpy() for name in ("place", "fall", "rssi"))
    whole = _Sample(sensors, place, falls, rssi, _weights(readings))
    # The weakest value is no evidence: it sets the edge, and some receivers log it for silence.
    weakest = whole.rssi.min()
    heard = whole.where(whole.rssi > weakest)
    if len(heard.rssi) < _FEWEST_READINGS or np.ptp(heard.falls) < 1:
        return None
    step = float(np.diff(np.unique(whole.rssi)).min())  # to which the receivers round
    sample = _spread_out(heard, step)

    common = np.full(len(names), weakest + step / 2)
    by_sensor = readings["rssi"].groupby(sensors)
    own = np.where(by_sensor.size() >= _FEWEST_READINGS, by_sensor.min() - step / 2, -np.inf)
    candidates = [
        (_fit(sample, common), 0.0),
        (_fit(sample, np.maximum(own, common)), _NEEDED_GAIN_PER_EDGE * len(names)),
        (_fit(sample, common, gradual=True), _NEEDED_GAIN_PER_EDGE),
    ]
    fit, penalty = max(candidates, key=lambda each: each[0].log_likelihood - each[1])
    plain = _fit(sample, np.full(len(names), -np.inf))
    if fit.log_likelihood - penalty < plain.log_likelihood + _NEEDED_GAIN:
        return None
    if fit.is_sharp and not _crowds_the_edge(heard, fit, step):
        return None
    if guessed and not fit.is_sharp:
        return None
    places = readings.groupby("place")[[*"xyz"]].mean()
    if not _misses_readings(heard, fit, fall(cdist(places, positions.loc[names]))):
        return None
    sensitivities = dict(zip(names, fit.edges.tolist(), strict=True))
    return CutOff(float(fit.powers.mean()), fit.exponent, fit.spread, sensitivities, fit.width)


def without_stand_ins(readings: pd.DataFrame) -> pd.DataFrame:
    """Leave out the weakest value of a cut-off survey, if receivers log it whenever they miss."""
    counts = readings["rssi"].value_counts().sort_index()
    if counts.iloc[0] < max(_FEWEST_READINGS, 2 * counts.iloc[1]):
        return readings
    heard = readings[readings["rssi"] > counts.index[0]]
    return heard.assign(place=pd.factorize(heard["place"])[0])


def _weights(readings: pd.DataFrame) -> np.ndarray:
    """Each place counts about once for a sensor that hears all of it, however long the stay.

    The stay is measured by the sensor that heard most. A sensor's own count would depend on its
    signal, and so would bias the fit.
    """
    counts = readings.groupby(["place", "sensor"])["rssi"].transform("size")
    return 1 / counts.groupby(readings["place"]).transform("max").to_numpy(float)


def _spread_out(sample: _Sample, step: float) -> _Sample:
    """A random choice of the readings, each moved at random within its step of rounding.

    Otherwise a gradual edge would gain from the empty gap under the lowest whole dB.
    """
    rng = np.random.default_rng(0)
    chosen = sample.where(rng.permutation(len(sample.rssi))[:_MOST_READINGS])
    return chosen._replace(rssi=chosen.rssi + step * rng.uniform(-0.5, 0.5, len(chosen.rssi)))


def _log_cdf(deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln Φ, and its slope φ / Φ. Most readings are far above the edge, and share one value."""
    logs = np.full(deviations.shape, log_ndtr(_CERTAIN))
    in_doubt = deviations != _CERTAIN
    logs[in_doubt] = log_ndtr(deviations[in_doubt])
    return logs, np.exp(-(deviations**2) / 2 - logs) / np.sqrt(2 * np.pi)


def _fit(sample: _Sample, edges: np.ndarray, gradual: bool = False) -> _Fit:
    """The most likely law. A `gradual` edge also gets the height and width that fit best.

    Each sensor's offset is drawn towards zero as if by one more place, for those with few readings.
    """
    from scipy.optimize import minimize

    sensors, _, falls, rssi, weights = sample
    centre = np.average(falls, weights=weights)
    centred = falls - centre

    def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log-likelihood, and its gradient."""
        level, exponent, log_spread, rise, log_width = parameters[:5]
        offsets = parameters[5:]
        spread, width = np.exp([log_spread, log_width])
        total = np.hypot(spread, width)
        means = level + exponent * centred + offsets[sensors]
        cuts = edges[sensors] + rise
        errors = (rssi - means) / spread
        margins = np.minimum((means - cuts) / total, _CERTAIN)
        heights = np.minimum((rssi - cuts) / width, _CERTAIN)
        shrinkage = np.sum(offsets**2) / spread**2
        log_margins, margin_slopes = _log_cdf(margins)
        log_heights, height_slopes = _log_cdf(heights)
        each = errors**2 / 2 + log_spread + log_margins - log_heights

        by_margin = weights * margin_slopes
        by_height = -weights * height_slopes
        by_mean = by_margin / total - weights * errors / spread
        by_total = -(by_margin @ margins) / total**2
        gradient = np.r_[
            by_mean.sum(),
            by_mean @ centred,
            weights @ (1 - errors**2) + by_total * spread**2 - shrinkage,
            -by_margin.sum() / total - by_height.sum() / width,
            by_total * width**2 - by_height @ heights,
            np.bincount(sensors, by_mean, len(edges)) + offsets / spread**2,
        ]
        return weights @ each + shrinkage / 2, gradient

    free = (None, None)
    law_start = [rssi.mean(), 2.0, np.log(np.clip(rssi.std(), *_SPREADS))]
    law_bounds = [free, _EXPONENTS, tuple(np.log(_SPREADS))]
    if gradual:
        edge_start = [np.quantile(rssi, 0.05) - edges[0], 0.0]
        edge_bounds = [free, tuple(np.log(_WIDTHS))]
    else:
        edge_start = [0.0, np.log(_SHARP)]
        edge_bounds = [(value, value) for value in edge_start]
    start = np.r_[law_start, edge_start, np.zeros(len(edges))]
    bounds = [*law_bounds, *edge_bounds, *[free] * len(edges)]
    found = minimize(cost, start, jac=True, bounds=bounds, method="L-BFGS-B")
    level, exponent, log_spread, rise, log_width = found.x[:5].tolist()
    return _Fit(
        powers=level - exponent * centre + found.x[5:],
        exponent=exponent,
        spread=float(np.exp(log_spread)),
        edges=edges + rise,
        width=float(np.exp(log_width)),
        log_likelihood=-float(found.fun),
    )


def _crowds_the_edge(sample: _Sample, fit: _Fit, step: float) -> bool:
    """Whether as many readings lie just above a sharp edge as the fit expects, but for chance."""
    band = step * np.ceil(_EDGE_BAND * fit.spread / step)
    where = sample.sensors, sample.falls
    expected = np.sum(1 - fit.chances(*where, rise=band) / fit.chances(*where))
    found = np.count_nonzero(sample.rssi < fit.edges[sample.sensors] + band)
    return bool(found + 2 * np.sqrt(expected) > _LEAST_CROWDING * expected)


def _misses_readings(sample: _Sample, fit: _Fit, falls: np.ndarray) -> bool:
    """Whether faint sensors are as seldom heard as the fit says. At a noise floor they never stop.

    `falls` has the shape (places, sensors).
    """
    chances = fit.chances(np.arange(falls.shape[1]), falls)
    best = chances.max(axis=1, keepdims=True)
    is_faint = (chances < _FAINT * best) & (best > 0.5)  # elsewhere the stay's length is unknown
    if is_faint.sum() < _FEWEST_FAINT:
        return fit.is_sharp  # skewed noise can pass for a gradual edge, but not for a sharp one
    found = sample.weights @ is_faint[sample.places, sample.sensors]
    return bool(found <= _MOST_HEARD_IF_FAINT * is_faint.sum())
