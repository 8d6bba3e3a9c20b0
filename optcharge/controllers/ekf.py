"""An extended Kalman filter on the symbolic model. Beside the states it learns the ambient, resistance and capacity."""

import numpy as np

from optcharge.controllers.prediction import AMBIENT, CAPACITY, RESISTANCE, SOC, Model
from optcharge.numerics.arrays import Array

# Standard deviations, all assumed: of the readings, of what is known at the start, and of a second's drift.
READING_ERRORS = np.array([0.002, 0.1])
START_ERRORS = np.array([0.05, 2.0, 0.15, 0.08])
START_ERROR_K = 5.0
DRIFTS = np.array([1e-5, 0.01, 5e-4, 0])
DRIFT_K = 2e-3
LOWEST_SCALE, HIGHEST_SCALE = 0.2, 5.0
OFFSET_GAIN = 0.4
FIRST_ITERATIONS = 6  # A wrong SOC may lie past several corners of the OCV.


class Ekf:
    def __init__(self, model: Model, point: Array) -> None:
        self._model, self.point = model, point.copy()
        self.offset_v = 0.0  # What the measured voltage keeps showing that no state explains.
        soc, degc = point[SOC], model.system.start_degc
        by_soc = (model.relaxed(soc + 1e-4, degc) - model.relaxed(soc, degc)) / 1e-4
        is_temperature = np.array(
            [name.endswith("temperature_degc") for name in model.system.state_names] + [False] * 4
        )
        spreads = [
            START_ERRORS[0] * by_soc,
            START_ERROR_K * is_temperature,
            *(np.eye(len(point))[AMBIENT:].T * START_ERRORS[1:]).T,
        ]
        self._covariance = np.transpose(spreads) @ spreads
        self._drift = np.diag((DRIFT_K * is_temperature + np.pad(DRIFTS, (len(point) - 4, 0))) ** 2)
        self._is_thermal, self._iterations = bool(is_temperature.any()), FIRST_ITERATIONS

    def predict(self, current_a: float, duration_s: float, known_end: Array | None = None) -> None:
        self.point = (
            self._model.period(self.point, current_a, duration_s)[0]
            if known_end is None
            else known_end
        )
        # Four implicit steps are stable for any RC pair, and a covariance needs no more.
        step = np.linalg.inv(
            np.eye(len(self.point))
            - self._model.slopes(self.point, current_a)[0] * (duration_s / 4)
        )
        step = (step := step @ step) @ step
        self._covariance = step @ self._covariance @ step.T + self._drift * duration_s

    def correct(self, current_a: float, voltage_v: float, temperature_degc: float) -> None:
        before, measured, used = (
            self.point,
            np.array([voltage_v, temperature_degc]),
            slice(1 + self._is_thermal),
        )
        noise = np.diag(READING_ERRORS[used] ** 2)
        for _ in range(self._iterations):
            expected, slopes = self._model.readings(self.point, current_a)
            surprise, slopes = (
                (measured - expected - slopes @ (before - self.point))[used],
                slopes[used],
            )
            spread = slopes @ self._covariance
            gain = np.linalg.solve(spread @ slopes.T + noise, spread).T
            self.point = before + gain @ surprise
            self.point[SOC] = min(max(self.point[SOC], 0), max(before[SOC], 1 - 1e-9))
            self.point[RESISTANCE:] = self.point[[RESISTANCE, CAPACITY]].clip(
                LOWEST_SCALE, HIGHEST_SCALE
            )
        kept = np.eye(len(before)) - gain @ slopes
        self._covariance, self._iterations = (
            kept @ self._covariance @ kept.T + gain @ noise @ gain.T,
            1,
        )
        self.offset_v += OFFSET_GAIN * (
            surprise[0] - slopes[0] @ (self.point - before) - self.offset_v
        )

    def expected(self, current_a: float) -> tuple[Array, Array]:
        """The voltage and temperature at this current, and their standard deviations."""
        values, slopes = self._model.readings(self.point, current_a)
        deviations = np.sqrt(((slopes @ self._covariance) * slopes).sum(axis=1).clip(0))
        return values, np.array([deviations[0], deviations[1] if self._is_thermal else np.inf])
