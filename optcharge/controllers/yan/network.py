"""A small neural network that predicts a period's rise in temperature, and its training."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from optcharge.files.errors import InputError
from optcharge.files.spec import Number, Positive, Spec
from optcharge.numerics.arrays import Array
from optcharge.simulation.profile import Profile

INPUTS = 3  # The SOC, the temperature and the current. In a sample, the rise follows them.
HIDDEN_UNITS = 6
WEIGHTS_PER_UNIT = INPUTS + 2  # Its bias and its weight in the output are the other two.
WEIGHTS = WEIGHTS_PER_UNIT * HIDDEN_UNITS + 1  # The last is the output's bias.

WEIGHT_DECAY = 0.02
FIRST_WEIGHT_DEVIATION = 0.5
MOST_EVALUATIONS = 200
WINDOWS_PER_PERIOD = 3  # They overlap.
LEAST_SAMPLES = 3 * WEIGHTS
MOST_SAMPLES = 1500


class Network(Spec):
    """One layer of tanh units, from the SOC, the temperature and the current to a period's rise.

    Attributes:
        period_s: The period that it was trained for.
        low: The lowest SOC, temperature in °C and current in A of its training. They scale to −1.
        high: The highest of each, which scale to 1.
        rise_k: What its output is multiplied by.
        weights: Each input's weights, the units' biases, their weights in the output, and the
            output's bias.
        rmse_k: Its error over one period, on the training data.

    Raises:
        InputError: The weights or the ranges are damaged.
    """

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
        """Return the rise in temperature over one period, for each of several cases.

        Args:
            soc: The SOC at the start of the period, from 0 to 1.
            temperature_degc: The sensor's temperature then.
            current_a: The mean current through the period.

        Returns:
            Each rise, in kelvin.
        """
        inputs = np.column_stack([soc, temperature_degc, current_a])
        scaled_inputs = _scaled(inputs, np.array(self.low), np.array(self.high))
        return self.rise_k * _output(np.array(self.weights), scaled_inputs)


def trained_network(logs: Sequence[Profile], period_s: float, seed: int) -> Network:
    """Return a network that is fitted to windows of one period, drawn from all over the logs.

    Raises:
        InputError: A log has no SOC or no temperature, or there is too little to learn from.
    """
    rng = np.random.default_rng(seed)
    no_samples = np.empty((0, INPUTS + 1))
    samples = np.vstack([no_samples, *(_samples(log, period_s) for log in logs)])
    samples = rng.permutation(samples)[:MOST_SAMPLES]
    if len(samples) < LEAST_SAMPLES or not np.ptp(samples, axis=0).all():
        raise InputError(
            "too little charging, or no change in its current or temperature; "
            "add charges at other rates",
            "logs",
        )
    inputs = samples[:, :INPUTS]
    rises_k = samples[:, INPUTS]
    low = inputs.min(axis=0)
    high = inputs.max(axis=0)
    scale_k = rises_k.std()
    scaled_inputs = _scaled(inputs, low, high)
    scaled_rises = rises_k / scale_k

    weights = _fitted_weights(scaled_inputs, scaled_rises, rng)
    errors = _output(weights, scaled_inputs) - scaled_rises
    return Network(
        period_s=period_s,
        low=low.tolist(),
        high=high.tolist(),
        rise_k=scale_k,
        weights=weights.tolist(),
        rmse_k=scale_k * np.sqrt(np.mean(errors**2)),
    )


def _fitted_weights(inputs: Array, targets: Array, rng: np.random.Generator) -> Array:
    """Least squares with weight decay, by Levenberg-Marquardt, which suits so few weights."""
    from scipy.optimize import least_squares

    def residuals(weights: Array) -> Array:
        return np.append(_output(weights, inputs) - targets, WEIGHT_DECAY * weights)

    def jacobian(weights: Array) -> Array:
        return np.vstack([_output_slopes(weights, inputs), WEIGHT_DECAY * np.eye(WEIGHTS)])

    first = rng.normal(0, FIRST_WEIGHT_DEVIATION, WEIGHTS)
    return least_squares(residuals, first, jacobian, method="lm", max_nfev=MOST_EVALUATIONS).x


def _samples(log: Profile, period_s: float) -> Array:
    """A row for each window that doesn't discharge: its SOC, temperature, mean current and rise."""
    sensor_degc = log.columns.get("surface_temperature_degc", log.columns.get("temperature_degc"))
    if sensor_degc is None or "soc" not in log.columns:
        raise InputError("each needs the columns soc and temperature_degc", "logs")
    starts_s = np.arange(log.time_s[0], log.time_s[-1] - period_s, period_s / WINDOWS_PER_PERIOD)
    ends_s = starts_s + period_s
    row_charges_as = np.diff(log.time_s) * (log.current_a[1:] + log.current_a[:-1]) / 2
    charge_as = np.append(0, np.cumsum(row_charges_as))

    def at(times_s: Array, values: Array) -> Array:
        return np.interp(times_s, log.time_s, values)

    start_degc = at(starts_s, sensor_degc)
    rise_k = at(ends_s, sensor_degc) - start_degc
    gained_as = at(ends_s, charge_as) - at(starts_s, charge_as)
    samples = np.column_stack([at(starts_s, log.soc), start_degc, gained_as / period_s, rise_k])
    return samples[gained_as >= 0]


def _scaled(inputs: Array, low: Array, high: Array) -> Array:
    return 2 * (inputs - low) / (high - low) - 1


class _Layers(NamedTuple):
    """The weights by their parts. Each array has a column for each hidden unit."""

    input_weights: Array
    hidden_biases: Array
    output_weights: Array
    output_bias: float

    @classmethod
    def of(cls, weights: Array) -> Self:
        rows = weights[:-1].reshape(WEIGHTS_PER_UNIT, HIDDEN_UNITS)
        return cls(rows[:INPUTS], rows[INPUTS], rows[INPUTS + 1], weights[-1])

    def hidden(self, inputs: Array) -> Array:
        return np.tanh(inputs @ self.input_weights + self.hidden_biases)


def _output(weights: Array, inputs: Array) -> Array:
    layers = _Layers.of(weights)
    return layers.hidden(inputs) @ layers.output_weights + layers.output_bias


def _output_slopes(weights: Array, inputs: Array) -> Array:
    """The slope of the output against each weight, with a row for each sample."""
    layers = _Layers.of(weights)
    hidden = layers.hidden(inputs)
    ones = np.ones((len(inputs), 1))  # What a bias is multiplied by.
    by_activation = (1 - hidden**2) * layers.output_weights
    by_first_layer = np.hstack([inputs, ones])[:, :, None] * by_activation[:, None]
    return np.hstack([by_first_layer.reshape(len(inputs), -1), hidden, ones])
