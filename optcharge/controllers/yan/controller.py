"""Tracks a CC-CV's SOC, a little faster, with the least rise in temperature."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np

from optcharge.controllers.base import BuiltIn, feasible_ocp, top_current_a
from optcharge.controllers.cccv import steady_a
from optcharge.controllers.prediction import AMBIENT, LEARNT, SOC, Model
from optcharge.controllers.session import Law, Observation
from optcharge.controllers.yan.network import Network, trained
from optcharge.files.errors import InputError, UnsupportedError
from optcharge.files.spec import NonNegative, Period, Positive, whole
from optcharge.fitting.charges import charge_profile
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.reader import as_logs
from optcharge.numerics.arrays import Array
from optcharge.ocp.chargers import plain_charger
from optcharge.ocp.ocp import Ocp
from optcharge.problem.bounds import CURRENT_LIMITS, TEMPERATURE_TOLERANCE_K
from optcharge.problem.problem import Problem, check_problem
from optcharge.simulation.profile import Profile
from optcharge.simulation.time_rollout import TimeRollout
from optcharge.solvers.ga.engine import Genetics, evolve
from optcharge.solvers.ga.solver import Ga

SUBSTEPS = 2
SIMULATED_LOGS = 8


class GaMpc(BuiltIn):
    """The defaults are the paper's Table 1. The reference is a CC-CV at `reference_a`, by default the best one's, up to
    `reference_v`, by default the voltage limit.

    The neural predictor uses `network`, which `trained` makes. Without one it learns from simulated charges.
    """

    name: ClassVar[str] = "ga-mpc"

    period_s: Period = 30.0
    horizon: Annotated[int, whole(1, 100)] = 5
    reference_a: Positive | None = None
    reference_v: Positive | None = None
    speed_up: Positive = 1.05
    soc_weight: Positive = 100.0
    rise_weight: NonNegative = 1.0
    population: Annotated[int, whole(4, 10_000)] = 50
    generations: Annotated[int, whole(1, 10_000)] = 30
    seed: Annotated[int, whole(0)] = 0
    predictor: Literal["lumped", "neural"] = "lumped"
    network: Network | None = None

    def trained(self, problem: Problem, logs: Sequence[Profile | Log | str | Path] = ()) -> Self:
        """With the neural predictor, trained on these charge logs or else on simulated ones."""
        check_problem(problem)
        profiles = [log for log in logs if isinstance(log, Profile)]
        profiles += [
            charge_profile(log, problem.cell)
            for log in as_logs([x for x in logs if not isinstance(x, Profile)])
        ]
        profiles = profiles or _simulated_logs(
            problem, feasible_ocp(problem), self.period_s, self.seed
        )
        network = trained(profiles, self.period_s, self.seed)
        return self.replace(predictor="neural", network=network)

    def law_on(self, problem: Problem, ocp: Ocp, model: Model) -> Law:
        if not problem.cell.thermal:
            raise UnsupportedError("ga-mpc needs a cell with a [thermal] section")
        network = (
            None if self.predictor == "lumped" else self.network or self.trained(problem).network
        )
        if network and network.period_s != self.period_s:
            raise InputError(
                f"the network was trained for {network.period_s:g} s; use that, or train it again",
                "period_s",
            )
        return _Tracker(self, problem, ocp, model, network)


class _Tracker:
    def __init__(
        self, settings: GaMpc, problem: Problem, ocp: Ocp, model: Model, network: Network | None
    ) -> None:
        self._settings, self._ocp, self._network = settings, ocp, network
        self._limit_degc = problem.working_limits.max_temperature_degc
        self._stepper, self._top_a = (
            TimeRollout(model.system, holds_voltage=False),
            top_current_a(problem, ocp),
        )
        held = _under_voltage(problem, settings.reference_v) if settings.reference_v else ocp
        path = plain_charger(held).steady(settings.reference_a or steady_a(held))(held.mesh(200))
        # Past its end the reference goes on rising, or the charge would only creep up to the target.
        times_s, gained = np.append(0, path.duration_s.cumsum()), path.mesh - ocp.charge.soc_start
        self._reference = (
            np.append(times_s, 100 * times_s[-1]),
            settings.speed_up * np.append(gained, 100 * gained[-1]),
        )
        operators = {key: value for key, value in Ga.yan_2011() if key in Genetics.model_fields}
        self._genetics = Genetics(**operators).replace(
            population=settings.population, generations=settings.generations
        )
        self._rng, self._best = (
            np.random.default_rng(settings.seed),
            np.full(settings.horizon, path.current_a[0, 0] / self._top_a),
        )
        self._limits = np.array(
            [bound.name not in CURRENT_LIMITS for bound in ocp.system.bounds], bool
        )

    def __call__(self, seen: Observation) -> float:
        genes = self._rng.random((self._settings.population, self._settings.horizon))
        genes[0] = np.append(self._best[1:], self._best[-1]).clip(0, 1)
        self._best = evolve(
            lambda genes: self._score(seen, genes), genes, self._genetics, self._rng
        ).genes[0]
        return self._best[0] * self._top_a

    def _score(self, seen: Observation, genes: Array) -> tuple[Array, Array]:
        """The paper's equation 25. Whatever would come after the target counts for nothing but its SOC."""
        settings, stepper, ocp = self._settings, self._stepper, self._ocp
        tallies = np.tile(stepper.start(seen.soc, seen.point[:SOC]), (len(genes), 1))
        learnt = dict(zip(LEARNT, seen.point[AMBIENT:], strict=True))
        degc, rise_k, miss = (
            np.full(len(genes), seen.temperature_degc),
            np.zeros(len(genes)),
            np.zeros(len(genes)),
        )
        limit_degc = self._limit_degc
        first_degc = (
            seen.temperature_degc
            if self._network
            else seen.states.get("surface_temperature_degc", seen.states["temperature_degc"])
        )
        for current_a in genes.T * self._top_a:
            soc = tallies[:, 0]
            for _ in range(SUBSTEPS):
                tallies, readings = stepper.step(
                    tallies, current_a, settings.period_s / SUBSTEPS, learnt
                )
            degc = (
                degc + self._network.rise(soc, degc, current_a) if self._network else readings[:, 1]
            )
            excess = tallies[:, stepper.excess][:, self._limits].max(axis=1, initial=0)
            if limit_degc is not None:
                excess = np.maximum(excess, (degc - limit_degc) / TEMPERATURE_TOLERANCE_K)
            counts = soc < ocp.charge.soc_end
            rise_k, miss = (
                np.maximum(rise_k, (degc - first_degc) * counts),
                np.where(counts, excess, miss),
            )
        gained = np.interp(seen.time_s + settings.horizon * settings.period_s, *self._reference)
        cost = (
            settings.soc_weight * abs(tallies[:, 0] - ocp.charge.soc_start - gained)
            + settings.rise_weight * rise_k
        )
        return np.nan_to_num(cost, nan=1e9), np.nan_to_num(miss, nan=1e9)


def _under_voltage(problem: Problem, limit_v: float) -> Ocp:
    try:
        limits = problem.limits.replace(max_voltage_v=limit_v)
        margins = problem.safety_margins.replace(voltage_v=0.0)
        return feasible_ocp(problem.replace(limits=limits, safety_margins=margins))
    except InputError as error:
        raise InputError(f"is too low; raise it. {error.reason}", "reference_v") from None


def _simulated_logs(problem: Problem, ocp: Ocp, period_s: float, seed: int) -> list[Profile]:
    """Charges of the model in which the current wanders about levels from low to the limit."""
    rng, stepper, system = (
        np.random.default_rng(seed),
        TimeRollout(ocp.system, holds_voltage=True),
        ocp.system,
    )
    levels_a = top_current_a(problem, ocp) * np.linspace(0.2, 1, SIMULATED_LOGS)
    step_s, rows = period_s / 6, [[(ocp.charge.soc_start, system.start_degc)] * SIMULATED_LOGS]
    set_a = levels_a

    def wandering(sensor_degc: Array) -> Array:
        nonlocal set_a
        if len(rows) % 12 == 1:
            set_a = (levels_a * rng.uniform(0, 1.6, SIMULATED_LOGS)).clip(0, levels_a[-1])
        return set_a

    for soc, degc in stepper.closed_loop(wandering, SIMULATED_LOGS, step_s, ocp.charge.soc_end):
        rows.append(list(zip(soc, degc, strict=True)))
        if soc.min() >= ocp.charge.soc_end or len(rows) >= 6000:
            break
    logs = []
    for soc, degc in np.transpose(rows, (1, 2, 0)):
        kept, current_a = soc < ocp.charge.soc_end, np.gradient(soc) * system.capacity_as / step_s
        if kept.sum() > 2:
            logs.append(
                Profile(
                    step_s * np.arange(kept.sum()),
                    current_a[kept],
                    soc=soc[kept],
                    temperature_degc=degc[kept],
                )
            )
    return logs
