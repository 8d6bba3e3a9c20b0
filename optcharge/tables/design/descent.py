"""Improves a law in closed loop, by linear programs within move limits.

A closed loop jumps with every period and band edge, so slopes are taken across each whole move, and apart for up
and down. That averages the jumps out, and lets the program see kinks.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import linprog

from optcharge.numerics.arrays import Array
from optcharge.problem.bounds import RELATIVE_TOLERANCE
from optcharge.tables.design.bench import FAR_INSIDE, FAR_OUTSIDE, Bench, Scores
from optcharge.tables.design.law import Law, switch_range

HARD_PRICE = 0.5  # Of the objective, for each tolerance past a limit.
STEP_PRICE = 1e-3  # Of a change in log current within a band. A stage that does nothing then joins its neighbour.
FACTORS = (1, 0.995, 0.98, 0.95, 0.9, 0.8, 0.65, 0.5, 0.3, 0.1)
SMALLEST_MOVE = 1.5e-3

Moving = Literal["both", "currents", "switches"]


class Measured(NamedTuple):
    """For each law, its objective and a row of constraints, which must not be above zero."""

    objective: Array
    excess: Array
    scores: Scores

    def merits(self, price: float = HARD_PRICE) -> Array:
        return self.objective + price * self.excess.max(axis=1).clip(0)


@dataclass(frozen=True, eq=False)
class Goal:
    """The least weighted objective over these cases, with each limit `backoff` tolerances inside its bound."""

    bench: Bench
    cases: Array
    weights: Array
    backoff: Array
    most_periods: float

    def measure(self, laws: list[Law], scores: Scores | None = None) -> Measured:
        """`scores`, if they are known, have every case for each law in turn."""
        bench, count = self.bench, len(laws)
        which = np.arange(count).repeat(len(self.cases))
        scores = scores or bench.run(
            laws, which, np.tile(self.cases, (count, 1)), self.most_periods
        )
        by_case = np.delete(
            scores.excess + self.backoff,
            [*bench.by_stage, *np.flatnonzero(~bench.designed)],
            axis=1,
        )
        excess = by_case.reshape(count, -1)
        if bench.by_stage:
            by_stage = scores.by_stage.reshape(count, -1, *scores.by_stage.shape[1:]).max(axis=1)
            by_stage = (
                np.maximum(by_stage, bench.probe(laws))[..., 1:] + self.backoff[bench.by_stage]
            )
            excess = np.hstack([excess, by_stage.reshape(count, -1).clip(FAR_INSIDE, FAR_OUTSIDE)])
        if bench.row_ceiling.is_stated:
            excess = np.hstack([excess, self._above_ceiling(laws)])
        return Measured(scores.objective.reshape(count, -1) @ self.weights, excess, scores)

    def _above_ceiling(self, laws: list[Law]) -> Array:
        """How far each row is above what the ceiling allows in its range, in tolerances, whoever goes there."""
        current_a = np.array([law.current_a for law in laws])
        switch = np.array([law.switch for law in laws])
        allowed_a = self.bench.row_ceiling.stages_a(self.bench.brief.edges_degc, switch)
        excess = np.log(current_a / allowed_a.clip(1e-12)) / RELATIVE_TOLERANCE
        return excess.reshape(len(laws), -1).clip(FAR_INSIDE, FAR_OUTSIDE)


class _Space:
    """A law as a vector: the log of each current, then each switch as a share of its range."""

    def __init__(self, goal: Goal, like: Law) -> None:
        brief, self._shape = goal.bench.brief, like.current_a.shape
        self._first, last = switch_range(brief)
        self._span, self.currents = last - self._first, like.current_a.size
        self.low = np.append(
            np.full(self.currents, np.log(brief.lowest_a)), np.zeros(like.switch.size)
        )
        self.high = np.append(
            np.full(self.currents, np.log(brief.highest_a)), np.ones(like.switch.size)
        )
        within_band = np.kron(np.eye(self._shape[0]), np.diff(np.eye(self._shape[1]), axis=0))
        self.changes = np.pad(
            within_band, [(0, 0), (0, like.switch.size)]
        )  # From a point to its steps in current.

    def point(self, law: Law) -> Array:
        return np.append(np.log(law.current_a), (law.switch - self._first) / self._span).clip(
            self.low, self.high
        )

    def law(self, point: Array) -> Law:
        switch = self._first + self._span * point[self.currents :].reshape(
            self._shape[0], self._shape[1] - 1
        )
        return Law(np.exp(point[: self.currents]).reshape(self._shape), np.sort(switch))

    def touched(self, flowed_a: Array) -> np.ndarray:
        """Whether each variable (a row) can change each case."""
        visited = flowed_a >= 0
        in_band = visited.any(axis=2).repeat(self._shape[1] - 1, axis=1)
        return np.hstack([visited.reshape(len(visited), -1), in_band]).T


def improved(goal: Goal, law: Law, move: float, iterations: int, moving: Moving = "both") -> Law:
    """A descent. If that ends well past a limit, a second one starts with all the currents scaled."""
    law = descend(
        goal,
        law.under(goal.bench.row_ceiling, goal.bench.brief.edges_degc),
        move,
        iterations,
        moving,
    )
    if goal.measure([law]).excess.max() < 1:
        return law
    scaled = [
        Law((law.current_a * factor).clip(goal.bench.brief.lowest_a), law.switch)
        for factor in FACTORS
    ]
    if not (best := goal.measure(scaled).merits().argmin()):
        return law
    return descend(goal, scaled[best], max(move, (1 - FACTORS[best]) / 3), iterations, moving)


def descend(goal: Goal, law: Law, move: float, iterations: int, moving: Moving = "both") -> Law:
    """The best law found from this one: within the limits if any was, or else the nearest to them."""
    space = _Space(goal, law)
    point, moves = space.point(law), np.full(len(space.low), move)
    moves[: space.currents] *= moving != "switches"
    moves[space.currents :] *= moving != "currents"
    here, before = goal.measure([space.law(point)]), np.zeros(len(point))

    def merit(point: Array, measured: Measured, price: float) -> float:
        return measured.merits(price)[0] + STEP_PRICE * abs(space.changes @ point).sum()

    best = (merit(point, here, HARD_PRICE), point)
    for iteration in range(iterations):
        if moves.max(initial=0) < SMALLEST_MOVE:
            break
        steps = np.append(
            np.minimum(moves, space.high - point), -np.minimum(moves, point - space.low)
        )
        by_objective, by_excess = _slopes(goal, space, point, steps, here)
        expected = here.excess[0]
        for _ in range(
            3
        ):  # A step that breaks a limit is planned again with the error that it showed.
            changes = space.changes @ point, np.tile(space.changes, 2) * steps
            shares, price = _plan(by_objective, by_excess, expected, *changes)
            # Early on, a little excess is worth its price. Toward the end only laws within the limits are.
            price = min(price * (2 + 20 * (iteration / iterations) ** 4) + 1e-4, HARD_PRICE)
            step = (shares * steps).reshape(2, -1).sum(axis=0)
            trial = goal.measure([space.law(point + step)])
            best = min(
                best,
                (merit(point + step, trial, HARD_PRICE), point + step),
                key=lambda pair: pair[0],
            )
            if merit(point + step, trial, price) < merit(point, here, price) - 1e-6:
                factors = np.where(
                    step * before < 0, 0.6, np.where(abs(step) > 0.9 * moves, 1.3, 0.92)
                )
                moves = np.minimum(moves * factors, 0.3)
                point, here, before = space.point(space.law(point + step)), trial, step
                break
            expected = np.maximum(expected, trial.excess[0] - shares @ by_excess)
        else:
            moves *= 0.55
    return space.law(best[1])


def _slopes(
    goal: Goal, space: _Space, point: Array, steps: Array, here: Measured
) -> tuple[Array, Array]:
    """What each step up, then each step down, does to the objective and to the constraints."""
    objective, excess, scores = here
    laws = [
        space.law(point + change) for change in np.tile(np.eye(len(point)), (2, 1)) * steps[:, None]
    ]
    which, case = np.nonzero(
        np.tile(space.touched(scores.flowed_a), (2, 1)) & (abs(steps) > 1e-9)[:, None]
    )
    if not len(which):
        return np.zeros(len(laws)), np.zeros((len(laws), excess.size))
    changed = goal.bench.run(laws, which, goal.cases[case], goal.most_periods)
    every = Scores(*(np.concatenate([values] * len(laws)) for values in vars(scores).values()))
    for values, new in zip(vars(every).values(), vars(changed).values(), strict=True):
        values[which * len(goal.cases) + case] = new
    moved_objective, moved_excess, _ = goal.measure(laws, every)
    # A stage that comes into use, or goes out of it, is a jump and not a slope.
    moved_excess = np.where(moved_excess <= FAR_INSIDE + 100, np.minimum(excess, -1), moved_excess)
    moved_excess = np.where(
        (excess <= FAR_INSIDE + 100) & (moved_excess <= 0), excess, moved_excess
    )
    return _convex((moved_objective - objective)[:, None], steps)[:, 0], _convex(
        moved_excess - excess, steps
    )


def _convex(changes: Array, steps: Array) -> Array:
    """Where going up and down at once would seem to gain, one straight line replaces the two."""
    (up, down), (rise, fall) = np.split(changes, 2), np.split(abs(steps)[:, None], 2)
    slope = (up - down) / np.maximum(rise + fall, 1e-12)
    is_concave = up * fall + down * rise < 0
    return np.vstack(
        [np.where(is_concave, slope * rise, up), np.where(is_concave, -slope * fall, down)]
    )


def _plan(
    by_objective: Array, by_excess: Array, excess: Array, changes: Array, by_changes: Array
) -> tuple[Array, float]:
    """The share of each step to take, and what a tolerance more on every limit would be worth.

    The other variables are the worst excess, and the size of each change in current.
    """
    near, sizes = excess + by_excess.clip(0).sum(axis=0) > 0, np.eye(len(changes))
    rows = np.block(
        [
            [by_excess[:, near].T, -np.ones((near.sum(), 1)), np.zeros((near.sum(), len(changes)))],
            *([sign * by_changes, np.zeros((len(changes), 1)), -sizes] for sign in (1, -1)),
        ]
    )
    answer = linprog(
        np.concatenate([by_objective + 1e-6, [HARD_PRICE], np.full(len(changes), STEP_PRICE)]),
        A_ub=rows,
        b_ub=np.concatenate([-excess[near], -changes, changes]),
        bounds=[(0, 1)] * len(by_objective) + [(0, None)] * (1 + len(changes)),
        options={"presolve": False},  # It takes longer than it saves on so small a program.
    )
    if not answer.success:
        return np.zeros(len(by_objective)), HARD_PRICE
    return answer.x[: len(by_objective)], -answer.ineqlin.marginals[: near.sum()].sum()
