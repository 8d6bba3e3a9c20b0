"""The equations of the Thevenin and electrodes models in NumPy and SciPy.

They share no code with the package.
"""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp, trapezoid

ARRAYS = {}  # By id, since hashing or converting a long table would take longer than using it.


def _arrays(parameter):
    rows = (
        np.atleast_2d(parameter.values) if parameter.soc else np.reshape(parameter.values, (-1, 1))
    )
    axes = np.array(parameter.soc or [0]), np.array(parameter.temperature_degc or [0])
    return ARRAYS.setdefault(
        id(parameter), (*axes, rows, parameter)
    )  # Holding it keeps its id from being reused.


def value(parameter, soc, degc):
    socs, temperatures, rows, _ = ARRAYS.get(id(parameter)) or _arrays(parameter)
    result = np.interp(degc, temperatures, [np.interp(soc, socs, row) for row in rows])
    if energy := parameter.activation_energy_j_per_mol:
        reference_k = 273.15 + (
            25 if parameter.reference_degc is None else parameter.reference_degc
        )
        result *= np.exp(energy / 8.314462618 * (1 / (degc + 273.15) - 1 / reference_k))
    return result


def _thevenin(cell, at, pairs_v, current_a):
    r0 = at(cell.r0_ohm)
    kinetic_v = 0.0
    if cell.charge_transfer:
        tafel_v = at(cell.charge_transfer.tafel_v)
        kinetic_v = tafel_v * np.arcsinh(current_a * at(cell.charge_transfer.r_ohm) / tafel_v)
    loss, pair_rates = current_a**2 * r0 + current_a * kinetic_v, []
    for pair, v in zip(cell.rc, pairs_v, strict=True):
        r = at(pair.r_ohm)
        pair_rates.append(
            (current_a * r - v) / (at(pair.tau_s) if pair.tau_s else r * at(pair.c_f))
        )
        loss += v**2 / r
    return (
        pair_rates,
        loss,
        loss,
        (at(cell.ocv_v) + current_a * r0 + kinetic_v + sum(pairs_v), sum(pairs_v), np.inf),
    )


def _electrodes(cell, at, lagged_a, current_a, kelvin):
    sides = (cell.anode, cell.cathode)
    kinetic = [
        at(side.kinetic_v) * kelvin / 298.15 * np.arcsinh(current_a * at(side.slowness_per_a))
        for side in sides
    ]
    prompt = [
        volts + current_a * at(side.r0_ohm) for volts, side in zip(kinetic, sides, strict=True)
    ]
    *lags, heating = (
        np.dot(list(map(at, ohms)), lagged_a)
        for ohms in (cell.anode.lag_ohm, cell.cathode.lag_ohm, cell.lag_heat_ohm)
    )
    over = sum(prompt) + sum(lags)
    volts = at(cell.ocv_v) + over, sum(lags), at(cell.anode_ocv_v) - prompt[0] - lags[0]
    return (
        (current_a - np.array(lagged_a)) / cell.lags_s,
        current_a * over,
        current_a * (sum(prompt) + heating),
        volts,
    )


def evaluate(problem, state, current_a):
    """The rates of the states, and the voltage, polarization and anode.

    The states are (soc, core, surface, loss, the model's states...).
    """
    cell, ambient_degc = problem.cell, problem.charge.ambient_degc
    soc, core, surface, _, *own = state

    def at(parameter):
        return value(parameter, soc, core)

    if cell.model == "thevenin":
        pair_rates, loss, heat, volts = _thevenin(cell, at, own, current_a)
    else:
        pair_rates, loss, heat, volts = _electrodes(cell, at, own, current_a, core + 273.15)
    heat += current_a * (core + 273.15) * at(cell.entropic_v_per_k)
    warming, thermal = [0, 0], cell.thermal
    if thermal and thermal.core_resistance_k_per_w:
        inner, outer = (
            (core - surface) / thermal.core_resistance_k_per_w,
            (surface - ambient_degc) / thermal.resistance_k_per_w,
        )
        warming = [
            (heat - inner) / thermal.heat_capacity_j_per_k,
            (inner - outer) / thermal.surface_heat_capacity_j_per_k,
        ]
    elif thermal:
        warming[0] = (
            heat - (core - ambient_degc) / thermal.resistance_k_per_w
        ) / thermal.heat_capacity_j_per_k
    rates = [current_a / 3600 / cell.capacity_ah, *warming, loss, *pair_rates]
    return rates, volts


def integrate(problem, time_s, current_a):
    charge = problem.charge
    start_degc = charge.ambient_degc if charge.start_degc is None else charge.start_degc
    own = problem.cell.rc if problem.cell.model == "thevenin" else problem.cell.lags_s
    state, samples = [charge.soc_start, start_degc, start_degc, 0, *[0] * len(own)], []
    for span, ends in zip(
        np.c_[time_s[:-1], time_s[1:]], np.c_[current_a[:-1], current_a[1:]], strict=True
    ):
        if (length := span[1] - span[0]) > 0:

            def rates(t, y, length=length, ends=ends):
                return evaluate(problem, y, np.interp(t, [0, length], ends))[0]

            solution = solve_ivp(rates, (0, length), state, method="LSODA", rtol=1e-8, atol=1e-10)
            for t, y in zip(solution.t, solution.y.T, strict=True):
                amps = np.interp(t, [0, length], ends)
                samples.append(
                    [span[0] + t, amps, *evaluate(problem, y, amps)[1], y[0], y[1], y[3]]
                )
            state = solution.y[:, -1]
    names = [
        "time_s",
        "current_a",
        "voltage_v",
        "polarization_v",
        "anode_v",
        "soc",
        "temperature_degc",
        "loss_j",
    ]
    return SimpleNamespace(**dict(zip(names, np.transpose(samples), strict=True)))


def fade_percent(cell, time_s, current_a, degc):
    """The fade law of docs/plating.md, with sharp corners, integrated along the last axis."""
    law = cell.fade
    c_rate = current_a / cell.capacity_ah
    factor = np.exp(np.interp(c_rate, law.c_rate, np.log(law.factor)))
    energy = law.energy_j_per_mol - law.energy_per_c_j_per_mol * np.minimum(c_rate, law.c_rate[-1])
    first_ah_percent = factor * np.exp(-energy / (8.314462618 * (degc + 273.15)))
    life_ah = (law.end_of_life_percent / first_ah_percent) ** (1 / law.exponent)
    return 0.5 * law.end_of_life_percent * trapezoid(current_a / 3600 / life_ah, time_s)


def judged(problem, profile):
    """This profile's objective, and the limits that it breaks."""
    run = integrate(problem, profile.time_s, profile.current_a)
    weights = problem.objective
    rise_k = run.temperature_degc.max() - run.temperature_degc[0]
    objective = weights.time_s * run.time_s[-1] + weights.loss_j * run.loss_j[-1]
    objective += weights.temperature_rise_k * rise_k
    if weights.capacity_fade_percent:
        fade = fade_percent(problem.cell, run.time_s, run.current_a, run.temperature_degc)
        objective += weights.capacity_fade_percent * fade
    return objective, _broken(problem, run)


def broken_limits(problem, profile):
    """The limits that this profile breaks by more than the contract's tolerances."""
    return _broken(problem, integrate(problem, profile.time_s, profile.current_a))


def _broken(problem, run):
    limits = problem.all_limits
    on = np.arange(len(run.time_s)) >= np.argmax(run.current_a > 0)
    amps, volts, degc = run.current_a[on], run.voltage_v[on], run.temperature_degc[on]
    max_a = limits.max_current_a or (limits.max_c_rate or np.inf) * problem.cell.capacity_ah
    ceiling = limits.current_ceiling_a
    ceiling_a = (
        np.array([value(ceiling, *at) for at in zip(run.soc[on], degc, strict=True)])
        if ceiling
        else np.inf
    )
    kept = {
        "soc_end": abs(run.soc[-1] - problem.charge.soc_end) <= 1e-3,
        "max_current_a": amps.max() <= 1.001 * max_a,
        "min_current_a": amps.min() >= 0.999 * (limits.min_current_a or 0),
        "max_voltage_v": volts.max() <= (limits.max_voltage_v or np.inf) + 1e-3,
        "max_temperature_degc": limits.max_temperature_degc is None
        or degc.max() <= limits.max_temperature_degc + 0.05,
        "max_power_w": (amps * volts).max() <= 1.001 * (limits.max_power_w or np.inf),
        "max_polarization_v": run.polarization_v.max()
        <= (limits.max_polarization_v or np.inf) + 1e-3,
        "min_anode_potential_v": limits.min_anode_potential_v is None
        or run.anode_v[on].min() >= limits.min_anode_potential_v - 1e-3,
        "min_time_s": np.ptp(run.time_s[on]) >= 0.999 * (limits.min_time_s or 0),
        "max_time_s": run.time_s[-1] <= 1.001 * (limits.max_time_s or np.inf),
        "current_ceiling_a": (amps <= 1.001 * ceiling_a).all(),
    }
    return [name for name, is_kept in kept.items() if not is_kept]
