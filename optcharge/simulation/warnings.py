"""Warnings of a limit that wasn't really checked, and of values that look like a slip of the unit."""

from optcharge.cells.safety_margins import MARGIN_OF_LIMIT
from optcharge.problem.one_cell import limits_beyond_one_cell
from optcharge.problem.problem import Problem
from optcharge.problem.system import System
from optcharge.simulation.replay import Run

SLOWEST_S_PER_SOC, COLDEST_DEGC = 2 * 86400, -80


def unchecked_and_doubtful(problem: Problem, system: System, run: Run) -> list[str]:
    cell, limits, ocv_v = problem.cell, problem.all_limits, getattr(problem.cell, "ocv_v", None)
    has_anode, gained_soc = "anode_potential_v" in system.signals, run.soc[-1] - run.soc[0]
    charging_s, ocv_rows_v = (
        run.time_s[-1] - run.time_s[run.first_charging],
        getattr(ocv_v, "grid", None),
    )
    checks = {
        "Lithium plating wasn't checked: this cell has no anode model.": not has_anode,
        "Lithium plating wasn't checked: set limits.min_anode_potential_v.": (
            has_anode and limits.min_anode_potential_v is None
        ),
        "The voltage wasn't checked: set limits.max_voltage_v.": limits.max_voltage_v is None,
        "Heating wasn't checked against max_temperature_degc: this cell has no [thermal] section.": (
            limits.max_temperature_degc is not None and "temperature_degc" not in system.state_names
        ),
        "max_voltage_v is far above this cell's voltage, so it guards nothing. Is it in volts, and for one cell?": (
            "max_voltage_v" in limits_beyond_one_cell(problem, system)
        ),
        "ocv_v is lower at full than at empty. List its values in the order of soc.": (
            ocv_rows_v is not None and (ocv_rows_v[:, -1] < ocv_rows_v[:, 0]).any()
        ),
        f"This charge is slower than C/48. Is the capacity {cell.capacity_ah:g} Ah, and are resistances in ohms?": (
            gained_soc > 0 and charging_s > SLOWEST_S_PER_SOC * gained_soc and not limits.max_time_s
        ),
        f"The cell cools below {COLDEST_DEGC} °C. Is entropic_v_per_k in volts per kelvin?": (
            run.temperature_degc.min() < min(COLDEST_DEGC, system.start_degc)
        ),
        "The profile discharges. The limits are those of charging: they don't guard against over-discharge.": (
            run.current_a.min() < 0
        ),
    }
    for limit, key in MARGIN_OF_LIMIT.items():
        margin = getattr(problem.safety_margins, key)
        is_idle = (
            margin not in (None, 0, getattr(cell.safety_margins, key))
            and getattr(limits, limit) is None
        )
        checks[f"safety_margins.{key} guards nothing: set limits.{limit}."] = is_idle
    return [warning for warning, applies in checks.items() if applies]
