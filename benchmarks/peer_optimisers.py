"""The peers of `ipopt`: a tuned `casadi.Opti` script, and rockit."""

import casadi as ca
import numpy as np
from peer_model import PeerModel

import optcharge as oc

IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-6, "mu_strategy": "adaptive", "max_iter": 300}
OPTIONS = {"print_time": False, "show_eval_warnings": False}


class OptiScript:
    """Multiple shooting over time.

    It has mapped RK4 in SX, linear current, scaled variables, and weights as parameters.
    """

    def __init__(
        self, problem: oc.Problem, intervals: int, substeps: int, warm: bool = False
    ) -> None:
        model = PeerModel(problem)
        x, ends, step_s = (
            ca.SX.sym("x", len(model.start)),
            ca.SX.sym("ends", 2),
            ca.SX.sym("step_s"),
        )
        y, loss, h = x, 0, step_s / substeps
        for k in range(substeps):
            early, middle, late = (
                ends[0] + (ends[1] - ends[0]) * (k + part) / substeps for part in (0, 0.5, 1)
            )
            k1, l1 = model.dynamics(y, early)
            k2, l2 = model.dynamics(y + h / 2 * k1, middle)
            k3, l3 = model.dynamics(y + h / 2 * k2, middle)
            k4, l4 = model.dynamics(y + h * k3, late)
            y, loss = (
                y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4),
                loss + h / 6 * (l1 + 2 * l2 + 2 * l3 + l4),
            )
        rk4 = ca.Function("rk4", [x, ends, step_s], [y, loss]).map(intervals)

        opti = self.opti = ca.Opti()
        scaled, shares, stretch = (
            opti.variable(len(model.start), intervals + 1),
            opti.variable(1, intervals + 1),
            opti.variable(),
        )
        states, self.current_a, self.time_s = (
            ca.diag(model.scale) @ scaled,
            model.max_a * shares,
            model.guess_s * stretch,
        )
        reached, losses = rk4(
            states[:, :-1],
            ca.vertcat(self.current_a[:-1], self.current_a[1:]),
            self.time_s / intervals,
        )
        opti.subject_to(ca.vec(scaled[:, 1:] - ca.diag(1 / model.scale) @ reached) == 0)
        opti.subject_to(scaled[:, 0] == model.start / model.scale)
        opti.subject_to(scaled[0, -1] == problem.charge.soc_end)
        opti.subject_to(ca.vec(model.limits.map(intervals + 1)(states, self.current_a)) <= 0)
        opti.subject_to(opti.bounded(0, shares, 1))
        opti.subject_to(opti.bounded(0.1, stretch, (model.max_time_s or np.inf) / model.guess_s))
        self.weights = opti.parameter(2)
        cost = ca.dot(self.weights, ca.vertcat(self.time_s, ca.sum2(losses))) / model.guess_s
        if problem.objective.temperature_rise_k:
            rise = opti.variable()
            opti.subject_to(states[model.core_index, :] - problem.charge.ambient_degc <= rise)
            cost += problem.objective.temperature_rise_k * rise
        opti.minimize(cost)

        guess = np.tile(model.start / model.scale, (intervals + 1, 1)).T
        guess[0] = np.linspace(problem.charge.soc_start, problem.charge.soc_end, intervals + 1)
        opti.set_initial(scaled, guess)
        opti.set_initial(shares, model.guess_a / model.max_a)
        opti.set_initial(stretch, 1)
        pushes = ("bound_push", "slack_bound_push", "mult_bound_push")
        warmth = (
            {"warm_start_init_point": "yes"} | {f"warm_start_{push}": 1e-6 for push in pushes}
            if warm
            else {}
        )
        opti.solver("ipopt", OPTIONS | {"detect_simple_bounds": True}, IPOPT | warmth)
        self.warm = warm

    def solve(self, objective: oc.Objective) -> oc.Profile:
        self.opti.set_value(self.weights, [objective.time_s, objective.loss_j])
        answer = self.opti.solve()
        if self.warm:
            self.opti.set_initial(self.opti.x, answer.value(self.opti.x))
            self.opti.set_initial(self.opti.lam_g, answer.value(self.opti.lam_g))
        current_a = answer.value(self.current_a)
        return oc.Profile(np.linspace(0, answer.value(self.time_s), len(current_a)), current_a)


def opti_script(problem: oc.Problem, intervals: int, substeps: int) -> oc.Profile:
    return OptiScript(problem, intervals, substeps).solve(problem.objective)


def rockit_script(problem: oc.Problem, intervals: int, degree: int) -> oc.Profile:
    """Radau collocation over time with a linear current, expanded to SX."""
    import rockit

    model = PeerModel(problem)
    ocp = rockit.Ocp(T=rockit.FreeTime(model.guess_s))
    x, current_a = (
        ocp.state(len(model.start), scale=ca.DM(model.scale)),
        ocp.control(order=1, scale=model.max_a),
    )
    rates, loss_w = model.dynamics(x, current_a)
    ocp.set_der(x, rates)
    ocp.subject_to(ocp.at_t0(x) == model.start)
    ocp.subject_to(ocp.at_tf(x[0]) == problem.charge.soc_end)
    ocp.subject_to(model.limits(x, current_a) <= 0)
    ocp.subject_to((current_a <= model.max_a) >= 0)
    ocp.subject_to(0.1 * model.guess_s <= ((model.max_time_s or 100 * model.guess_s) >= ocp.T))
    ocp.add_objective(problem.objective.time_s * ocp.T / model.guess_s)
    if problem.objective.loss_j:
        ocp.add_objective(problem.objective.loss_j * ocp.integral(loss_w) / model.guess_s)
    if problem.objective.temperature_rise_k:
        rise = ocp.variable()
        ocp.subject_to(x[model.core_index] - problem.charge.ambient_degc <= rise)
        ocp.add_objective(problem.objective.temperature_rise_k * rise)
    window = problem.charge.soc_end - problem.charge.soc_start
    ocp.set_initial(x, ca.vertcat(model.start[0] + window * ocp.t / model.guess_s, model.start[1:]))
    ocp.set_initial(current_a, model.guess_a)
    ocp.method(rockit.DirectCollocation(N=intervals, degree=degree))
    ocp.solver("ipopt", OPTIONS | {"expand": True, "ipopt": IPOPT})
    return oc.Profile(*ocp.solve().sample(current_a, grid="control"))
