"""From an OCP to a proposal, by as many passes of dynamic programming as it takes."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.cores import usable_cores
from optcharge.numerics.mesh import interval_of
from optcharge.ocp.chargers import limit_holder
from optcharge.ocp.ocp import Ocp
from optcharge.ocp.repair import repaired_profile
from optcharge.ocp.steady_current import best_steady_on_mesh
from optcharge.ocp.time_scales import fast_states
from optcharge.simulation.batch import compile_step
from optcharge.simulation.fixed_step.over_charge import charge_step, interval_values
from optcharge.simulation.policy import Policy
from optcharge.solvers.base import Proposal
from optcharge.solvers.dp.bellman import COST, CURRENT, DECISION_SIZE, LEVEL
from optcharge.solvers.dp.bellman_data import BellmanProblem
from optcharge.solvers.dp.candidate import Candidate
from optcharge.solvers.dp.grid import (
    StateBoxes,
    ValueFunction,
    reachable_boxes,
    roll_forward,
    sweep_back,
)
from optcharge.solvers.dp.peak_caps import best_over_caps
from optcharge.solvers.dp.settings import DpSettings

# Set currents are searched within this factor of the best steady one. A near-rest costs a thousand
# times a normal step, and interpolation would spread that over the table.
SPREAD = 5
STEADY_PRECISION = 0.1  # Of that steady current, as a share of it.
CAP_TOLERANCE = 0.005  # As a share of the cap.
LARGEST_FLOAT32 = 1e38
NO_PATH = "No path on this grid keeps every limit; try more points or intervals."

T = TypeVar("T")


class _LatestValue(Generic[T]):
    """A cache of one value, which is let go before the next is built, to save memory."""

    def __init__(self) -> None:
        self._key: tuple[float, ...] = ()
        self._value: T | None = None

    def get(self, key: tuple[float, ...], build: Callable[[], T]) -> T:
        if self._value is None or key != self._key:
            self._value = None
            self._value = build()
            self._key = key
        return self._value


class DynamicProgram:
    """The compiled step and the grid of one problem, ready for any number of passes.

    Args:
        settings: The solver's settings.
        ocp: The problem. `propose` also takes it with other weights, times and rests.
        mesh: The SOC at each node.
        points: The size of the grid along each state.
    """

    def __init__(self, settings: DpSettings, ocp: Ocp, mesh: Array, points: np.ndarray) -> None:
        self._settings = settings
        self._mesh = mesh
        self._points = points
        # Most nodes pair fast states with a voltage that no charge has. Held at that, the current
        # would leap or collapse, and interpolation would spread the cost of it over the table.
        settled = np.flatnonzero(fast_states(ocp, len(mesh) - 1)).tolist()
        self._kernel = compile_step(charge_step(ocp.system, limit_holder(ocp).held, settled), "dp")
        self._intervals = interval_values(ocp.system, mesh, ocp.charge.lowest_a)
        self._latest_boxes: _LatestValue[StateBoxes] = _LatestValue()
        self._latest_value_function: _LatestValue[ValueFunction] = _LatestValue()

        # Compile the Bellman update now, so that it counts as set-up.
        any_problem = self._bellman_problem(ocp, ocp.charge.highest_a, {}, {})
        reachable_boxes(self._kernel, any_problem, self._intervals[:2], ocp.charge.start_state)

    def propose(self, ocp: Ocp) -> Proposal:
        """Return the best profile on the grid, with the policy that it came from."""
        roll_out = limit_holder(ocp).along(self._mesh)
        steady_a = best_steady_on_mesh(ocp, roll_out, STEADY_PRECISION).set_a[0, 0]
        start = ocp.charge.start_state

        def run_pass(weights: dict[str, float], caps: dict[str, float]) -> Candidate:
            problem = self._bellman_problem(ocp, steady_a, weights, caps)
            value_function = self._value_function(ocp, problem)
            set_a = roll_forward(self._kernel, problem, self._intervals, value_function, start)
            return Candidate(roll_out(set_a[:, None]), weights, caps)

        best = best_over_caps(ocp, run_pass, roll_out)

        def set_currents_on(finer_mesh: Array) -> Array:
            middles = (finer_mesh[1:] + finer_mesh[:-1]) / 2
            return best.path.set_a[interval_of(self._mesh, middles)]

        profile = repaired_profile(ocp, self._mesh, set_currents_on)
        if profile is None:
            return Proposal(None, note=NO_PATH)
        return Proposal(profile, policy=self._policy(ocp, steady_a, best))

    def _bellman_problem(
        self, ocp: Ocp, steady_a: float, weights: dict[str, float], caps: dict[str, float]
    ) -> BellmanProblem:
        cap_values = np.array([caps.get(name, np.inf) for name in ocp.system.peaks])
        return BellmanProblem(
            weights=np.array([weights.get(name, 0.0) for name in ocp.system.integrands]),
            caps=cap_values,
            cap_tolerances=CAP_TOLERANCE * np.maximum(abs(cap_values), 1e-3),
            lowest_a=ocp.charge.lowest_a,
            slow_a=steady_a / SPREAD,
            highest_a=min(ocp.charge.highest_a, steady_a * SPREAD),
            currents=self._settings.currents,
            refinements=self._settings.refinements,
        )

    def _value_function(self, ocp: Ocp, problem: BellmanProblem) -> ValueFunction:
        """Sweep back, unless the latest sweep was the same. New weights keep the boxes."""
        boxes_key = (ocp.rest.duration_s, problem.slow_a, *problem.caps)

        def find_boxes() -> StateBoxes:
            return reachable_boxes(self._kernel, problem, self._intervals, ocp.charge.start_state)

        def sweep() -> ValueFunction:
            threads = self._settings.threads or usable_cores()
            boxes = self._latest_boxes.get(boxes_key, find_boxes)
            return sweep_back(self._kernel, problem, self._intervals, boxes, self._points, threads)

        return self._latest_value_function.get((*boxes_key, *problem.weights), sweep)

    def _policy(self, ocp: Ocp, steady_a: float, best: Candidate) -> Policy:
        """The policy of the pass that found a charge."""
        problem = self._bellman_problem(ocp, steady_a, best.weights, best.caps)
        value_function = self._value_function(ocp, problem)
        shape = (len(self._intervals), *self._points, DECISION_SIZE)
        decisions = value_function.decisions.reshape(shape)
        cost_to_go = decisions[..., COST].clip(-LARGEST_FLOAT32, LARGEST_FLOAT32).astype(np.float32)
        return Policy(
            soc=self._mesh,
            states=ocp.system.state_names,
            low=value_function.boxes.low,
            high=value_function.boxes.high,
            current_a=decisions[..., CURRENT].astype(np.float32),
            cost_to_go=cost_to_go,
            reachable=decisions[..., LEVEL] <= 0,
            weights=best.weights,
            caps=best.caps,
        )
