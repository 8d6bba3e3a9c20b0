"""A small neural network that predicts the next period's temperature from the SOC, temperature and current."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from optcharge.files.errors import InputError
from optcharge.files.spec import Number, Positive, Spec
from optcharge.numerics.arrays import Array
from optcharge.simulation.profile import Profile

HIDDEN = 6
WEIGHTS = 5 * HIDDEN + 1
DECAY = 0.02
MOST_SAMPLES = 1500


class Network(Spec):
    """One layer of tanh units. Each input is scaled from its `low` and `high` in training, and the output is a rise."""

    period_s: Positive
    low: tuple[Number, Number, Number]
    high: tuple[Number, Number, Number]
    rise_k: Positive
    weights: tuple[Number, ...]
    rmse_k: Number

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.weights) != WEIGHTS or not all(np.less(self.low, self.high)):
            raise InputError("is damaged; train it again")
        return self

    def rise(self, soc: Array, temperature_degc: Array, current_a: Array) -> Array:
        inputs = _scaled(
            np.column_stack([soc, temperature_degc, current_a]),
            np.array(self.low),
            np.array(self.high),
        )
        return self.rise_k * _output(np.array(self.weights), inputs)


def trained(logs: Sequence[Profile], period_s: float, seed: int) -> Network:
    """By least squares, on every window of one period in logs that have `soc` and a temperature."""
    from scipy.optimize import least_squares

    rng = np.random.default_rng(seed)
    samples = rng.permutation(
        np.vstack([np.empty((0, 4)), *(_windows(log, period_s) for log in logs)])
    )[:MOST_SAMPLES]
    if len(samples) < 3 * WEIGHTS or not np.ptp(samples, axis=0).all():
        raise InputError(
            "too little charging, or no change in its current or temperature; add charges at other rates",
            "logs",
        )
    low, high, rise_k = samples[:, :3].min(axis=0), samples[:, :3].max(axis=0), samples[:, 3].std()
    inputs, rises = _scaled(samples[:, :3], low, high), samples[:, 3] / rise_k
    weights = least_squares(
        lambda weights: np.append(_output(weights, inputs) - rises, DECAY * weights),
        rng.normal(0, 0.5, WEIGHTS),
        lambda weights: np.vstack([_slopes(weights, inputs), DECAY * np.eye(WEIGHTS)]),
        method="lm",
        max_nfev=200,
    ).x
    rmse_k = rise_k * np.sqrt(np.mean((_output(weights, inputs) - rises) ** 2))
    limits = {"low": low.tolist(), "high": high.tolist(), "weights": weights.tolist()}
    return Network(period_s=period_s, rise_k=rise_k, rmse_k=rmse_k, **limits)


def _windows(log: Profile, period_s: float) -> Array:
    """Rows of the SOC, the temperature, the mean current and the rise. Those that discharge are left out."""
    sensor = log.columns.get("surface_temperature_degc", log.columns.get("temperature_degc"))
    if sensor is None or "soc" not in log.columns:
        raise InputError("each needs the columns soc and temperature_degc", "logs")
    starts_s = np.arange(log.time_s[0], log.time_s[-1] - period_s, period_s / 3)
    charge_as = np.append(
        0, np.cumsum(np.diff(log.time_s) * (log.current_a[1:] + log.current_a[:-1]) / 2)
    )
    (soc, degc, before_as), (_, next_degc, after_as) = (
        [np.interp(at_s, log.time_s, values) for values in (log.soc, sensor, charge_as)]
        for at_s in (starts_s, starts_s + period_s)
    )
    return np.column_stack([soc, degc, (after_as - before_as) / period_s, next_degc - degc])[
        after_as >= before_as
    ]


def _scaled(inputs: Array, low: Array, high: Array) -> Array:
    return 2 * (inputs - low) / (high - low) - 1


def _slopes(weights: Array, inputs: Array) -> Array:
    """Of the output against each weight."""
    layer, ones = weights[:-1].reshape(5, HIDDEN), np.ones((len(inputs), 1))
    hidden = np.tanh(inputs @ layer[:3] + layer[3])
    inner = np.hstack([inputs, ones])[:, :, None] * ((1 - hidden**2) * layer[4])[:, None]
    return np.hstack([inner.reshape(len(inputs), -1), hidden, ones])


def _output(weights: Array, inputs: Array) -> Array:
    layer = weights[:-1].reshape(5, HIDDEN)
    return np.tanh(inputs @ layer[:3] + layer[3]) @ layer[4] + weights[-1]
