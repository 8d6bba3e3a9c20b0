"""What a Bellman sum can't hold: a price on time meets the time limits, and a cap stands for each peak."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.line_search import golden_section
from optcharge.ocp.ocp import Ocp
from optcharge.simulation.rollout import Path

TIME_PRECISION = 0.01  # Two plans this close around a time limit are blended to meet it.
CAP_PRECISION = 2e-4
MAX_PRICES = 16


@dataclass(frozen=True, eq=False)
class Plan:
    """The path that one pass found with these weights on the integrals and caps on the peaks."""

    path: Path
    weights: dict[str, float]
    caps: dict[str, float]

    @property
    def time_s(self) -> float:
        return self.path.terms["time_s"]

    @property
    def rank(self) -> tuple[float, float]:
        # A pass lands on a limit only to the precision of its search.
        return max(self.path.excess - 0.05, 0), self.path.objective


Pass: TypeAlias = Callable[[dict[str, float], dict[str, float]], Plan]
Follow: TypeAlias = Callable[[Array], Path]


def best_plan(ocp: Ocp, one_pass: Pass, follow: Follow) -> Plan:
    """The best plan over every cap. Several peaks are searched in turn, twice."""
    timed = _Timing(ocp, one_pass, follow)
    best = timed({})
    peaks = [name for name in ocp.system.peaks if name in ocp.weights]
    if not peaks or not np.isfinite(best.path.excess):
        return best
    gentlest = follow(np.full_like(best.path.set_a, ocp.charge.lowest_a)).terms
    for name in peaks * min(len(peaks), 2):
        reached = best.path.terms[name]
        low = max(min(gentlest[name], reached), ocp.rest.terms.get(name, -np.inf))
        high = reached + (reached - low) / 2 * bool(best.caps)
        if high > low:
            best = _best_cap(timed, best, name, (low, reached, high))
    return best


def _best_cap(timed: "_Timing", best: Plan, name: str, bracket: tuple[float, float, float]) -> Plan:
    others = best.caps
    for _ in range(2):
        # Precision is relative to the cap, so one that turns out far below the bracket's top is searched again.
        low, _, high = bracket
        width = CAP_PRECISION * (high - low)
        best = golden_section(
            lambda cap: timed(others | {name: cap}), lambda plan: plan.rank, bracket, best, width
        )
        cap = best.caps.get(name, high)
        if cap - low > 0.2 * (high - low):
            break
        bracket = (low, cap, cap + width)
    return best


class _Timing:
    """The best plan under given caps that keeps the time limits, or comes closest to them."""

    def __init__(self, ocp: Ocp, one_pass: Pass, follow: Follow) -> None:
        self._ocp, self._pass, self._follow = ocp, one_pass, follow
        self._others = {
            k: w for k, w in ocp.weights.items() if k in ocp.system.integrands and k != "time_s"
        }
        self._shortest_s, self._longest_s = (
            ocp.charge.min_time_s,
            ocp.max_time_s - ocp.rest.duration_s,
        )

    def __call__(self, caps: dict[str, float]) -> Plan:
        price = self._ocp.weights.get("time_s", 0.0)
        if not self._others:
            return self._stretched(self._pass({"time_s": 1.0}, caps))
        if price or self._longest_s == np.inf:
            plan = self._priced(price, caps)
            if plan.time_s < self._shortest_s:
                return self._stretched(self._timed(self._shortest_s, plan, caps, lowest_price=0.0))
            if plan.time_s <= self._longest_s:
                return plan
        fastest = self._pass({"time_s": 1.0}, caps)
        if fastest.time_s >= self._longest_s:
            return fastest
        return self._timed(self._longest_s, fastest, caps, lowest_price=price)

    def _priced(self, price: float, caps: dict[str, float]) -> Plan:
        return self._pass(self._others | {"time_s": price}, caps)

    def _timed(
        self, target_s: float, fast: Plan, caps: dict[str, float], lowest_price: float
    ) -> Plan:
        """The plan that takes `target_s`, from one that is faster, by a secant search on the log of the price."""
        # With a loss that goes as the current squared, the price is loss over time, and time goes as its -1/2 power.
        others = (
            abs(sum(weight * fast.path.terms[name] for name, weight in self._others.items())) or 1.0
        )
        price = max(others * fast.time_s / target_s**2, 1.01 * lowest_price)
        slow, fast_price, slow_price = None, np.inf, 0.0
        for attempt in range(MAX_PRICES):
            plan = self._priced(price, caps)
            if plan.time_s > target_s:
                slow, slow_price = plan, price
            elif (
                not slow
                and price < 1e-3 * fast_price < np.inf
                and plan.time_s < 1.0001 * fast.time_s
            ):
                return plan  # Time is as good as free, and still the limit doesn't bind.
            else:
                fast, fast_price = plan, price
            if slow and slow.time_s - fast.time_s < TIME_PRECISION * target_s:
                break
            # Aim a little past the target, so that the next plan closes the bracket.
            aim_s = target_s * (1 + (-0.3 if plan is slow else 0.3) * TIME_PRECISION)
            if slow and fast_price < np.inf:
                share = np.log(aim_s / fast.time_s) / np.log(slow.time_s / fast.time_s)
                price = fast_price * (slow_price / fast_price) ** min(max(share, 0.02), 0.98)
            else:
                change = abs(2 * np.log(plan.time_s / aim_s)) * 1.5**attempt
                price *= np.exp(min(change, 8) * (1 if slow else -1))
        return self._blended(fast, slow.path.set_a, target_s) if slow else fast

    def _stretched(self, plan: Plan) -> Plan:
        """A plan that is too fast even when time is free, slowed down to the shortest time allowed."""
        if not plan.time_s < self._shortest_s:
            return plan
        steady_a = max(self._ocp.charge_as / self._shortest_s, self._ocp.charge.lowest_a)
        return self._blended(plan, np.minimum(plan.path.set_a, steady_a), self._shortest_s)

    def _blended(self, fast: Plan, slow_a: Array, target_s: float) -> Plan:
        """The mix of a fast plan's currents and slower ones that takes `target_s`, to within round-off."""
        path, low, high = fast.path, 0.0, 1.0
        for _ in range(18):
            share = (low + high) / 2
            path = self._follow(fast.path.set_a + share * (slow_a - fast.path.set_a))
            low, high = (share, high) if path.terms["time_s"] < target_s else (low, share)
        return replace(fast, path=path)
