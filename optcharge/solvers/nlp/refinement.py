"""Solves the collocation program on finer meshes until it is accurate and the replay agrees with it."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np

from optcharge.files.spec import Positive, whole
from optcharge.numerics.arrays import Array
from optcharge.numerics.mesh import divided, even_cuts, with_nodes
from optcharge.ocp.chargers import limit_holder
from optcharge.ocp.ocp import AIM, CURRENT_CHANGE_PER_ROW, Ocp
from optcharge.ocp.repair import resolved
from optcharge.ocp.steady_current import best_steady_path
from optcharge.simulation.profile import Profile
from optcharge.simulation.rollout import Path
from optcharge.solvers.base import OcpSolver, Proposal
from optcharge.solvers.nlp.collocation import Collocation
from optcharge.solvers.nlp.trajectory import DEGREE, Trajectory

MAX_INTERVALS = 5000
MOST_CORNERS = 6  # Of the guess, to be given nodes.
MOST_GROWTH = (
    8  # A mesh is handed from solve to solve, and would keep the nodes that each one needed.
)
STEEPEST_RATIO = 2.0  # Between the currents at the ends of an interval of the first mesh.
NEAR_LIMIT = 10  # In tolerances.
IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,
    "bound_relax_factor": 0.0,  # By default IPOPT widens every bound a little.
    "mu_strategy": "adaptive",
    "bound_push": 1e-4,  # The default would triple the current at the end of a long constant-voltage tail.
    "bound_mult_init_val": 0.01,
    # The program is scaled already. MUMPS keeps its own row scaling, without which a hard case pivots for seconds.
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
}


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of one program."""

    trajectory: Trajectory
    converged: bool
    note: str
    objective: float  # Without what a rest adds to the integrals.
    objective_size: float  # As expected from the first guess.

    @property
    def scale(self) -> float:
        """What errors in the objective are measured against. The objective itself may be zero."""
        return max(abs(self.objective), 0.1 * self.objective_size)


Backend: TypeAlias = Callable[[Ocp, Trajectory], Solution]


class Collocating(OcpSolver):
    """The settings and the loop that `ipopt` and `pyomo` share. They differ in who solves one program."""

    takes_further_inputs: ClassVar[bool] = True

    intervals: Annotated[int, whole(2, MAX_INTERVALS)] = 24
    refinements: Annotated[int, whole(0, 30)] = 20
    accuracy: Positive = 5e-4
    max_iterations: Annotated[int, whole(1, 100_000)] = 400

    @abstractmethod
    def backend(self, collocation: Collocation, intervals: int) -> Backend:
        """The solver of single programs, of which the first will have this many intervals."""

    def prepare(self, ocp: Ocp) -> Callable[[Ocp], Proposal]:
        guess = first_guess(ocp)
        start = first_trajectory(ocp, guess, self.intervals, self.accuracy)
        backend, first_mesh = self.backend(Collocation(ocp, guess), len(start.mesh) - 1), start.mesh

        def propose(ocp: Ocp) -> Proposal:
            nonlocal start
            if len(start.mesh) > MOST_GROWTH * len(first_mesh):
                start = start.on(first_mesh)
            proposal, start = refine(ocp, backend, start, self.accuracy, self.refinements)
            return proposal

        return propose

    def efforts(self) -> tuple[Self, ...]:
        return tuple(
            self.replace(intervals=count, accuracy=0.3 / count**2) for count in (3, 8, 24, 70, 200)
        )

    def ipopt_options(self) -> dict[str, Any]:
        return IPOPT_OPTIONS | {"max_iter": self.max_iterations}


def first_guess(ocp: Ocp) -> Path:
    """A rough charge at one set current, which gives every variable its scale and its starting value.

    It holds every limit that it can. A CC-CV would crawl throughout under a ceiling that starts near zero.
    """
    charger = limit_holder(ocp)
    path = best_steady_path(ocp, charger, 24, 0.1)
    return resolved(path, charger.steady(path.set_a[0, 0]))


def first_trajectory(ocp: Ocp, guess: Path, intervals: int, accuracy: float) -> Trajectory:
    """The guess, on a mesh that shares out its charge and its time, and can follow its current."""
    steps = np.diff(guess.mesh) / np.ptp(guess.mesh) + guess.duration_s / guess.duration_s.sum()
    mesh = ocp.mesh(intervals, (guess.mesh, steps))
    is_held = (guess.current_a - guess.set_a).max(axis=1) < 0
    mesh = with_nodes(mesh, guess.mesh[1:-1][is_held[1:] != is_held[:-1]][:MOST_CORNERS])
    fine = Trajectory.of(guess, len(ocp.charge.inputs))
    mesh = _where_steep(mesh, fine)
    for _ in range(2):
        mesh = _where_costly(ocp, fine.on(mesh), accuracy)
    return fine.on(mesh)


def _where_steep(mesh: Array, fine: Trajectory) -> Array:
    """The mesh, finer where the current collapses. Unseen, that leads to a false optimum or to none."""
    steps = abs(np.diff(np.log(fine.current_a))) / np.log(STEEPEST_RATIO) + 1e-9
    travelled = np.append(0, np.cumsum(steps))
    at_nodes = np.interp(mesh, fine.mesh, travelled)
    return with_nodes(
        mesh, np.interp(even_cuts(at_nodes, np.ceil(np.diff(at_nodes))), travelled, fine.mesh)
    )


def refine(
    ocp: Ocp, solve: Backend, start: Trajectory, accuracy: float, refinements: int
) -> tuple[Proposal, Trajectory]:
    """The proposal, and the trajectory to start from next time."""
    profile, objective = None, np.inf
    for remaining in range(refinements, -1, -1):
        solution = solve(ocp, start)
        if not solution.converged:
            # An answer from a coarser mesh may still keep the limits. The judge will tell.
            return Proposal(profile, note=solution.note), start
        start = solution.trajectory
        profile = trajectory_profile(ocp, start)
        # The estimate errs on the high side, so once a refinement has gained little, that settles it.
        settled = abs(objective - solution.objective) < accuracy * solution.scale
        objective = solution.objective
        mesh = start.mesh if settled else _where_costly(ocp, start, accuracy)
        if len(mesh) == len(start.mesh):
            mesh = _where_replay_disagrees(ocp, solution, profile, accuracy)
        if len(mesh) == len(start.mesh):
            return Proposal(profile, converged=True), start
        if len(mesh) <= MAX_INTERVALS and remaining:
            start = start.on(mesh)
        else:
            break
    return Proposal(
        profile,
        note="The mesh is still too coarse to call this the optimum; allow more refinements.",
    ), start


def trajectory_profile(ocp: Ocp, trajectory: Trajectory) -> Profile:
    """A current linear in charge is exponential in time, so each interval takes several straight rows."""
    current_a = trajectory.current_a
    # An interior-point method stops just short of a bound.
    for bound_a in (ocp.charge.lowest_a, ocp.charge.highest_a):
        current_a = np.where(abs(current_a / bound_a - 1) < 2e-5, bound_a, current_a)
    logs = np.log(current_a)
    rows = np.ceil(abs(np.diff(logs)) / CURRENT_CHANGE_PER_ROW).clip(1, 40)
    position = divided(np.arange(len(logs), dtype=float), rows)
    interval = np.minimum(position.astype(int), len(rows) - 1)
    passed, growth = position - interval, np.diff(logs)[interval]
    steady = abs(growth) < 1e-9
    charged = np.where(
        steady, passed, np.expm1(growth * passed) / np.expm1(np.where(steady, 1, growth))
    )
    soc = trajectory.mesh[interval] + charged * np.diff(trajectory.mesh)[interval]
    inputs = np.column_stack([current_a, trajectory.inputs[:, 1:]])
    return ocp.profile(soc, inputs[interval] + charged[:, None] * np.diff(inputs, axis=0)[interval])


def _where_costly(ocp: Ocp, trajectory: Trajectory, accuracy: float) -> Array:
    """The mesh, finer where straight pieces of current are estimated to cost more than `accuracy`.

    Where the current bends the same way at both ends of an interval, the true curve lies in the triangle
    between the chord and its two neighbours, extended. Along a limit, that area is lost time. Elsewhere the
    objective is stationary, and the loss is of second order.
    """
    mesh, current_a = trajectory.mesh, trajectory.current_a
    widths, mean_a = np.diff(mesh), (current_a[1:] + current_a[:-1]) / 2
    bends = np.pad(np.diff(np.diff(current_a) / widths), 1, mode="edge")
    before, after = abs(bends[:-1]), abs(bends[1:])
    apex = after / np.maximum(before + after, 1e-300)
    gap = widths * before * apex / 2 / mean_a

    excess = ocp.replay.excess(
        trajectory.state[::DEGREE], current_a, mesh, trajectory.inputs[:, 1:]
    ).max(axis=1, initial=-np.inf)
    near = np.minimum(excess[1:], excess[:-1]) > -NEAR_LIMIT
    on_arc = near & (bends[:-1] * bends[1:] > 0)
    # A corner fills its triangle and stands out from its neighbours. A smooth curve fills a third of it.
    beside = np.pad(abs(bends), 1)
    corner = on_arc & (np.minimum(before, after) > 2 * np.minimum(beside[:-3], beside[3:]))
    time_share = widths / mean_a / (widths / mean_a).sum()
    loss = (
        time_share * np.where(on_arc, np.where(corner, gap, gap / 3), gap**2)
        + 3 * trajectory.time_errors
    )
    if loss.sum() <= accuracy:
        return mesh
    # Cutting an interval in n divides its loss by n², and this choice needs the fewest cuts to be well inside.
    roots = np.cbrt(loss)
    pieces = np.round(roots * np.sqrt(4 * roots.sum() / accuracy)).clip(1, 6)
    pieces[loss.argmax()] = max(pieces[loss.argmax()], 2)
    corner &= pieces > 1
    return with_nodes(
        divided(mesh, np.where(corner, 1, pieces)), (mesh[:-1] + apex * widths)[corner]
    )


def _where_replay_disagrees(
    ocp: Ocp, solution: Solution, profile: Profile, accuracy: float
) -> Array:
    """The mesh, finer where the replay breaks a limit, and everywhere if it finds another objective or time."""
    mesh = solution.trajectory.mesh
    finer = ocp.mesh_for_replay(mesh, profile)
    if finer is not None:
        return finer
    terms = ocp.replay(profile).terms
    replayed = sum(weight * terms[name] for name, weight in ocp.weights.items())
    replayed -= sum(
        ocp.weights.get(name, 0) * ocp.rest.terms.get(name, 0) for name in ocp.system.integrands
    )
    differs = abs(replayed - solution.objective) > accuracy * solution.scale
    if not differs and ocp.time_excess(terms["time_s"] - ocp.rest.duration_s) <= AIM:
        return mesh
    errors = solution.trajectory.time_errors
    return divided(
        mesh, np.where((errors > errors.max() / 10) | (errors.sum() < accuracy / 10), 2.0, 1.0)
    )
