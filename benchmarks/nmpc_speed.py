"""An NMPC step against do-mpc's, and NMPC on a plant that isn't its model.

Run: python benchmarks/nmpc_speed.py

Our step is all of `step`: the Kalman filter, the program with its terminal intervals, and the
safety filter. do-mpc's is `make_step` alone, from the true state. Both run a whole charge, a step
of each in turn.
"""

import time
import warnings

import casadi as ca
import numpy as np
from common import EXPECTED, case, gap_percent, print_machine, print_table
from peer_model import PeerModel

import optcharge as oc

# do-mpc warns of its optional parts, and CasADi of its use of NumPy.
warnings.simplefilter("ignore")
import do_mpc  # noqa: E402

PERIOD_S = 5.0


def peer(
    problem: oc.Problem, horizon: int, is_tuned: bool
) -> tuple[do_mpc.controller.MPC, PeerModel]:
    """Economic MPC for the most charge, scaled and with soft limits. Tuned, it starts warm."""
    cell = PeerModel(problem)
    model = do_mpc.model.Model("continuous", "SX")
    x = model.set_variable("_x", "x", (len(cell.start), 1))
    current = model.set_variable("_u", "current")
    model.set_rhs("x", cell.dynamics(x, current)[0])
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    pushes = {
        f"ipopt.warm_start_{push}": 1e-6
        for push in ("bound_push", "slack_bound_push", "mult_bound_push")
    }
    options = {
        "ipopt.warm_start_init_point": "yes",
        "ipopt.mu_init": 1e-6,
        "ipopt.tol": 1e-3,
        **pushes,
    }
    mpc.set_param(
        n_horizon=horizon, t_step=PERIOD_S, store_full_solution=False, store_lagr_multiplier=False
    )
    mpc.settings.nlpsol_opts |= options if is_tuned else {}
    mpc.settings.supress_ipopt_output()
    x, current = model.x["x"], model.u["current"]
    mpc.set_objective(lterm=-current / cell.max_a, mterm=ca.DM(0))
    mpc.set_rterm(current=1e-3 / cell.max_a**2)
    mpc.set_nl_cons(
        "limits", cell.limits(x, current), ub=0, soft_constraint=True, penalty_term_cons=1e3
    )
    mpc.bounds["lower", "_u", "current"], mpc.bounds["upper", "_u", "current"] = 0, cell.max_a
    mpc.scaling["_x", "x"], mpc.scaling["_u", "current"] = cell.scale, cell.max_a
    mpc.setup()
    mpc.x0, mpc.u0 = cell.start, np.array([cell.guess_a])
    mpc.set_initial_guess()
    return mpc, cell


def step_times_ms(name: str, horizon: int, is_tuned: bool) -> np.ndarray:
    """A row for each period: ours and do-mpc's."""
    problem = case(name)
    mpc, cell = peer(problem, horizon, is_tuned)
    session = oc.Nmpc(horizon=horizon, period_s=PERIOD_S).start(problem)
    x, current = ca.SX.sym("x", len(cell.start)), ca.SX.sym("current")
    plant = ca.integrator(
        "plant", "cvodes", {"x": x, "p": current, "ode": cell.dynamics(x, current)[0]}, 0, PERIOD_S
    )
    limit_v = problem.all_limits.max_voltage_v
    ours = theirs = cell.start
    flowing_a = 0.0
    times_s = []
    while max(ours[0], theirs[0]) < problem.charge.soc_end - 0.01:
        voltage_v = limit_v + float(cell.limits(ours, flowing_a)[0]) / 10
        degc = ours[-1] if problem.cell.thermal else problem.charge.ambient_degc
        started = time.perf_counter()
        flowing_a = session.step(len(times_s) * PERIOD_S, voltage_v, flowing_a, degc).current_a
        between = time.perf_counter()
        their_a = mpc.make_step(theirs)
        times_s.append((between - started, time.perf_counter() - between))
        ours = plant(x0=ours, p=flowing_a)["xf"].full().ravel()
        theirs = plant(x0=theirs, p=their_a)["xf"].full().ravel()
    return 1e3 * np.array(times_s)


def speed_row(name: str, horizon: int) -> list[object]:
    tuned, plain = (step_times_ms(name, horizon, is_tuned) for is_tuned in (True, False))
    both = (f"{np.median(times):.1f} ms, {times.max():.0f} ms" for times in tuned.T)
    return [
        name,
        horizon,
        *both,
        *(f"{np.median(times[:, 1]) / np.median(times[:, 0]):.1f}×" for times in (tuned, plain)),
    ]


def mismatch_rows() -> list[list[str]]:
    problem = case("nmc-hot-limit")
    plant = problem.cell.aged(1.2, 0.9)
    noise = {"voltage_noise_v": 0.002, "temperature_noise_k": 0.1}
    only_r0 = plant.replace(
        rc=problem.cell.rc, thermal=plant.thermal.replace(resistance_k_per_w=10)
    )

    def seeds(cell: oc.Cell) -> list[oc.Result]:
        errors = (noise | {"soc_error": 0.05 * (-1) ** seed, "seed": seed} for seed in range(10))
        return [
            oc.simulate(problem, controller="nmpc", plant=cell, sensors=sensors)
            for sensors in errors
        ]

    families = {
        "The model's optimum, open loop": [
            oc.simulate(problem, oc.solve(problem).profile, plant=plant)
        ],
        "nmpc, ten seeds": seeds(plant),
        "nmpc, with only `r0_ohm` higher and 17% less cooling": seeds(only_r0),
    }
    return [
        [
            label,
            f"{1e3 * (max(r.max_voltage_v for r in results) - 4.2):.1f} mV",
            f"{max(r.max_temperature_degc for r in results) - 45:.2f} K",
            "{:.3f} to {:.3f}".format(*np.percentile([r.soc_end for r in results], [0, 100])),
            f"{np.mean([r.time_s for r in results]):.0f} s",
        ]
        for label, results in families.items()
    ]


if __name__ == "__main__":
    print_machine()
    print_table(
        [
            "Case",
            "Horizon",
            "optcharge: median, worst",
            "do-mpc, tuned",
            "Ratio",
            "Ratio to do-mpc at its defaults",
        ],
        (
            speed_row(name, horizon)
            for name in ("nmc-hot-limit", "a123-core-limit", "lmo-balanced")
            for horizon in (4, 10, 20)
        ),
    )
    print_table(
        ["Case", "nmpc's gap"],
        ([n, f"{gap_percent(n, oc.solve(case(n), 'nmpc')):+.2f}%"] for n in EXPECTED),
    )
    print_table(["On the plant", "Past 4.2 V", "Past 45 °C", "Final SOC", "Time"], mismatch_rows())
