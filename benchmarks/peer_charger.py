"""A charger that follows every limit, simulated in NumPy and numba.

It reads a problem's numbers, and shares no code with optcharge. It takes Thevenin and electrodes
cells, as docs/equations.md gives them. The current is linear in time between nodes of SOC. At each
node it is the set current, or else the largest that keeps the limits there.
"""

from collections import namedtuple

import numpy as np
from numba import njit

import optcharge as oc

ZERO_DEGC_K = 273.15
GAS_CONSTANT = 8.314462618
UNLIMITED = 1e9

# The columns of the table of parameters. Those of each RC pair or diffusion lag follow, from LAGS.
OCV, ANODE_OCV, R0, ANODE_R0, ENTROPIC, CEILING = range(6)
ANODE_KINETIC, ANODE_SLOWNESS, CATHODE_KINETIC, CATHODE_SLOWNESS, LAGS = range(6, 11)
LAG_TAU, LAG_OHM, LAG_ANODE_OHM, LAG_HEAT_OHM, PER_LAG = range(5)
# A state. The thermal modes sum to the core's rise above the ambient. Each lag then has its value
# and the value that it tends to: volts for an RC pair, and amperes for a diffusion lag.
CURRENT, TIME, LOSS_W, HEAT_W, CORE, SLOW_MODE, FAST_MODE, LAGGED = range(8)

Bounds = namedtuple("Bounds", "lowest_a highest_a volts degc watts polarization_v anode_v")
Modes = namedtuple("Modes", "tau_s k_per_w start_k")
Model = namedtuple("Model", "table degc charge_as is_thevenin ambient_degc modes bounds")
Runs = namedtuple("Runs", "time_s current_a core_degc loss_j excess")


def _grid(parameter: oc.Parameter | None, soc: np.ndarray, degc: np.ndarray) -> np.ndarray:
    """A parameter at each SOC (rows) and temperature (columns)."""
    if parameter is None:
        return np.full((len(soc), len(degc)), UNLIMITED)
    soc_axis = parameter.soc or [0]
    degc_axis = parameter.temperature_degc or [0]
    rows = np.reshape(parameter.values, (len(degc_axis), len(soc_axis)))
    over_soc = np.array([np.interp(soc, soc_axis, row) for row in rows])
    weights = np.array([np.interp(degc, degc_axis, unit) for unit in np.eye(len(degc_axis))])
    reference_degc = 25 if parameter.reference_degc is None else parameter.reference_degc
    coldness = 1 / (degc + ZERO_DEGC_K) - 1 / (reference_degc + ZERO_DEGC_K)
    energy = parameter.activation_energy_j_per_mol or 0
    return over_soc.T @ weights * np.exp(energy / GAS_CONSTANT * coldness)


def _table(problem: oc.Problem, soc: np.ndarray, degc: np.ndarray) -> np.ndarray:
    """Every parameter, as (SOC, temperature, column)."""
    cell = problem.cell

    def grid(parameter):
        return _grid(parameter, soc, degc)

    zero = np.zeros((len(soc), len(degc)))
    common = [grid(cell.entropic_v_per_k), grid(problem.all_limits.current_ceiling_a)]
    if cell.model == "thevenin":
        columns = [grid(cell.ocv_v), zero, grid(cell.r0_ohm), zero, *common, zero, zero, zero, zero]
        for pair in cell.rc:
            r_ohm = grid(pair.r_ohm)
            tau_s = grid(pair.tau_s) if pair.tau_s else r_ohm * grid(pair.c_f)
            columns += [tau_s, r_ohm, zero, zero]
        return np.stack(columns, axis=-1)
    anode_r0 = grid(cell.anode.r0_ohm)
    r0 = anode_r0 + grid(cell.cathode.r0_ohm)
    columns = [grid(cell.ocv_v), grid(cell.anode_ocv_v), r0, anode_r0, *common]
    for side in (cell.anode, cell.cathode):
        columns += [grid(side.kinetic_v), grid(side.slowness_per_a)]
    for k, lag_s in enumerate(cell.lags_s):
        anode_ohm = grid(cell.anode.lag_ohm[k])
        both_ohm = anode_ohm + grid(cell.cathode.lag_ohm[k])
        columns += [zero + lag_s, both_ohm, anode_ohm, grid(cell.lag_heat_ohm[k])]
    return np.stack(columns, axis=-1)


def _modes(thermal: oc.Thermal | None, start_rise_k: float) -> Modes:
    """The core's temperature as two first-order responses to the heat, the slower first."""
    start_k = np.array([start_rise_k, 0.0])
    if thermal is None:
        return Modes(np.full(2, np.inf), np.zeros(2), start_k)
    core_j_per_k = thermal.heat_capacity_j_per_k
    if not thermal.core_resistance_k_per_w:
        tau_s = np.full(2, core_j_per_k * thermal.resistance_k_per_w)
        return Modes(tau_s, np.array([thermal.resistance_k_per_w, 0.0]), start_k)
    inner = 1 / thermal.core_resistance_k_per_w
    outer = 1 / thermal.resistance_k_per_w
    conductance = np.array([[inner, -inner], [-inner, inner + outer]])
    capacity = np.array([[core_j_per_k], [thermal.surface_heat_capacity_j_per_k]])
    rates, shapes = np.linalg.eig(conductance / capacity)
    order = np.argsort(rates)
    rates = rates[order]
    shapes = shapes[:, order]
    k_per_w = shapes[0] * np.linalg.solve(shapes, [1 / core_j_per_k, 0]) / rates
    return Modes(1 / rates, k_per_w, shapes[0] * np.linalg.solve(shapes, [start_rise_k] * 2))


def _bounds(problem: oc.Problem) -> Bounds:
    limits = problem.all_limits
    capacity_ah = problem.cell.capacity_ah

    def given(limit, otherwise=UNLIMITED):
        return float(otherwise if limit is None else limit)

    return Bounds(
        lowest_a=limits.min_current_a or 1e-4 * capacity_ah,
        highest_a=limits.max_current_a or limits.max_c_rate * capacity_ah,
        volts=given(limits.max_voltage_v),
        degc=given(limits.max_temperature_degc),
        watts=given(limits.max_power_w),
        polarization_v=given(limits.max_polarization_v),
        anode_v=given(limits.min_anode_potential_v, -UNLIMITED),
    )


def start_degc(problem: oc.Problem) -> float:
    charge = problem.charge
    return charge.ambient_degc if charge.start_degc is None else charge.start_degc


def tabulated(problem: oc.Problem, soc: np.ndarray) -> Model:
    """The problem's cell and limits on this mesh of SOC."""
    ambient_degc = problem.charge.ambient_degc
    ends = sorted([ambient_degc, start_degc(problem)])
    degc = np.arange(np.floor(ends[0]) - 10, ends[1] + 100)
    if ceiling := problem.all_limits.current_ceiling_a:
        degc = np.union1d(degc, ceiling.temperature_degc or [])
    return Model(
        table=_table(problem, soc, degc),
        degc=degc,
        charge_as=np.diff(soc, prepend=soc[0]) * 3600 * problem.cell.capacity_ah,
        is_thevenin=problem.cell.model == "thevenin",
        ambient_degc=float(ambient_degc),
        modes=_modes(problem.cell.thermal, start_degc(problem) - ambient_degc),
        bounds=_bounds(problem),
    )


def charge(model: Model, set_a: np.ndarray, rest_s: np.ndarray) -> Runs:
    """Runs a charge for each row of set currents, which has one for each node, after its rest.

    `excess` is how far a charge passes its worst limit, in the tolerances of docs/problems.md.
    """
    return Runs(*_charge(model, np.ascontiguousarray(set_a), rest_s))


@njit(inline="always")
def _lag(value, first_target, last_target, periods):
    """A first-order lag's value after so many time constants, as its target moves linearly."""
    if periods < 1e-12:
        return value
    settled = -np.expm1(-periods)
    followed = 1 - settled / periods
    return value + (first_target - value) * settled + (last_target - first_target) * followed


@njit(inline="always", error_model="numpy")
def _step(model, node, state, current_a, end, at):
    """Writes the state at this node into `end`, and returns the worst excess over a limit there."""
    modes = model.modes
    step_s = 2 * model.charge_as[node] / (state[CURRENT] + current_a)

    # The parameters are read at the temperature that the last node's heat would lead to.
    degc = model.ambient_degc
    for k in range(2):
        target_k = modes.k_per_w[k] * state[HEAT_W]
        degc += _lag(state[SLOW_MODE + k], target_k, target_k, step_s / modes.tau_s[k])
    row = min(max(np.searchsorted(model.degc, degc), 1), len(model.degc) - 1)
    share = min((degc - model.degc[row - 1]) / (model.degc[row] - model.degc[row - 1]), 1.0)
    for k in range(len(at)):
        at[k] = (1 - share) * model.table[node, row - 1, k] + share * model.table[node, row, k]
    kelvin = degc + ZERO_DEGC_K

    prompt_v = current_a * at[R0]
    anode_v = at[ANODE_OCV] - current_a * at[ANODE_R0]
    if not model.is_thevenin:
        warmth = kelvin / 298.15
        kinetic_v = at[ANODE_KINETIC] * warmth * np.arcsinh(current_a * at[ANODE_SLOWNESS])
        anode_v -= kinetic_v
        prompt_v += kinetic_v
        prompt_v += at[CATHODE_KINETIC] * warmth * np.arcsinh(current_a * at[CATHODE_SLOWNESS])
    loss_w = current_a * prompt_v
    heat_w = loss_w + current_a * kelvin * at[ENTROPIC]

    # Polarization and temperature are also held half a step ahead, or the current would chatter.
    polarization_v = 0.0
    ahead_v = 0.0
    for k in range((len(at) - LAGS) // PER_LAG):
        column = LAGS + PER_LAG * k
        slot = LAGGED + 2 * k
        r_ohm = at[column + LAG_OHM]
        periods = step_s / at[column + LAG_TAU]
        target = current_a * r_ohm if model.is_thevenin else current_a
        lagged = _lag(state[slot], state[slot + 1], target, periods)
        end[slot] = lagged
        end[slot + 1] = target
        volts_per_unit = 1.0 if model.is_thevenin else r_ohm
        polarization_v += volts_per_unit * lagged
        ahead_v += volts_per_unit * _lag(lagged, target, target, periods / 2)
        if model.is_thevenin:
            loss_w += lagged**2 / r_ohm
            heat_w += lagged**2 / r_ohm
        else:
            loss_w += current_a * lagged * r_ohm
            heat_w += current_a * lagged * at[column + LAG_HEAT_OHM]
            anode_v -= lagged * at[column + LAG_ANODE_OHM]

    core_degc = model.ambient_degc
    ahead_degc = model.ambient_degc
    for k in range(2):
        periods = step_s / modes.tau_s[k]
        target_k = modes.k_per_w[k] * heat_w
        rise_k = _lag(state[SLOW_MODE + k], modes.k_per_w[k] * state[HEAT_W], target_k, periods)
        end[SLOW_MODE + k] = rise_k
        core_degc += rise_k
        ahead_degc += _lag(rise_k, target_k, target_k, periods / 2)

    end[CURRENT] = current_a
    end[TIME] = state[TIME] + step_s
    end[LOSS_W] = loss_w
    end[HEAT_W] = heat_w
    end[CORE] = core_degc
    bounds = model.bounds
    voltage_v = at[OCV] + prompt_v + polarization_v
    return max(
        (voltage_v - bounds.volts) / 1e-3,
        (max(polarization_v, ahead_v) - bounds.polarization_v) / 1e-3,
        (bounds.anode_v - anode_v) / 1e-3,
        (max(core_degc, ahead_degc) - bounds.degc) / 0.05,
        (voltage_v * current_a / bounds.watts - 1) / 1e-3,
        (current_a / max(at[CEILING], 1e-12) - 1) / 1e-3,
    )


@njit(error_model="numpy")
def _limited_step(model, node, state, wanted_a, end, at):
    """Steps at the wanted current, or at the largest that keeps the limits, by regula falsi."""
    low_a = model.bounds.lowest_a
    high_a = wanted_a
    low_excess = 0.0
    high_excess = 0.0
    excess = 0.0
    current_a = wanted_a
    for trial in range(40):
        excess = _step(model, node, state, current_a, end, at)
        is_free = trial == 0 and excess <= 0
        is_hopeless = trial == 1 and excess > 0
        if is_free or is_hopeless or (trial > 1 and abs(excess) < 1e-3):
            break
        # Shrinking the other end's excess keeps that end from standing still.
        if excess > 0:
            low_excess *= max(1 - excess / high_excess, 0.5) if trial > 1 else 1.0
            high_a = current_a
            high_excess = excess
        else:
            high_excess *= max(1 - excess / low_excess, 0.5) if trial > 1 else 1.0
            low_a = current_a
            low_excess = excess
        current_a = low_a + (high_a - low_a) * low_excess / (low_excess - high_excess)
    return excess


@njit(error_model="numpy")
def _charge(model, set_a, rest_s):
    count, nodes = set_a.shape
    time_s = np.empty((count, nodes))
    current_a = np.empty((count, nodes))
    core_degc = np.empty((count, nodes))
    loss_j = np.zeros(count)
    excess = np.zeros(count)
    at = np.empty(model.table.shape[2])
    size = LAGGED + 2 * ((len(at) - LAGS) // PER_LAG)
    for run in range(count):
        state = np.zeros(size)
        end = np.zeros(size)
        state[TIME] = rest_s[run]
        for k in range(2):
            decay = np.exp(-rest_s[run] / model.modes.tau_s[k])
            state[SLOW_MODE + k] = model.modes.start_k[k] * decay
        for node in range(nodes):
            wanted_a = min(max(set_a[run, node], model.bounds.lowest_a), model.bounds.highest_a)
            excess[run] = max(excess[run], _limited_step(model, node, state, wanted_a, end, at))
            loss_j[run] += (state[LOSS_W] + end[LOSS_W]) / 2 * (end[TIME] - state[TIME])
            time_s[run, node] = end[TIME]
            current_a[run, node] = end[CURRENT]
            core_degc[run, node] = end[CORE]
            state, end = end, state
    return time_s, current_a, core_degc, loss_j, excess
