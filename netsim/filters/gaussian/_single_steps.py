"""One step at a time, as a node or a live loop takes them.

Setting a forward pass up costs ten times as much as a small step. So one pass is kept, and each
step's numbers are copied into its arrays.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._numerics import Affine, Equation, bound
from ...models import Readings
from .._area import truncated
from ._beliefs import GaussianBelief, belief_from, tally_of
from ._passes import ForwardPass
from ._recursions import empty_table, forward

_STEPS_BEFORE_BINDING = 16  # binding the kernel costs about as much as this many plain calls
_IN_PLACE = np.zeros((1, 2), np.int64)


def reusable(transition: Equation) -> Equation:
    """A copy of one step's linear transition, which `SingleSteps` may overwrite."""
    function = Affine(*map(np.array, transition.function))
    return transition._replace(function=function, covariances=transition.covariances.copy())


class SingleSteps:
    """Takes any belief through one step of a linear motion, with the pass's own sensors.

    Attributes:
        most_readings: How many a step may have.
    """

    def __init__(self, forward_pass: ForwardPass) -> None:
        self._pass = forward_pass
        self._gaps, self._starts, self._channels, self._values = forward_pass.steps
        self.most_readings = len(self._values)
        self._transition = transition = forward_pass.predictor.equation
        self._F, self._offset = transition.function
        self._Q = transition.covariances
        self._box = forward_pass.options.box
        self._table = empty_table(1, self._F.shape[1])
        self._mean, self._covariance, self._tally = (column[0] for column in self._table)
        self._arguments = *forward_pass, self._table, _IN_PLACE, 0, False
        self._forward: Callable[[], int] = partial(forward, *self._arguments)
        self._steps_taken = 0

    def take(
        self, belief: GaussianBelief, time: float, transition: Equation, readings: Readings
    ) -> GaussianBelief:
        """Predict to `time` by the `transition`, and update with the readings."""
        if transition is not self._transition:
            self._F[...], self._offset[...] = transition.function
            self._Q[...] = transition.covariances
            self._transition = transition
        self._mean[...], self._covariance[...] = belief.unconfined
        self._tally[...] = tally_of(belief)
        self._gaps[0] = time - belief.time
        self._starts[1] = count = len(readings.values)
        if count:
            self._channels[:count] = readings.channels
            self._values[:count] = readings.values

        self._steps_taken += 1
        if self._steps_taken == _STEPS_BEFORE_BINDING:
            self._forward = bound(forward, *self._arguments)
        if not self._forward():
            self._pass.finish(self._table, _IN_PLACE, 0, done=0)

        moments = self._mean.copy(), self._covariance.copy()
        if not self._box.size:
            return belief_from(time, *moments, self._tally.tolist(), None)
        means, covariances = truncated(self._table.means, self._table.covariances, self._box)
        return belief_from(time, means[0], covariances[0], self._tally.tolist(), moments)
