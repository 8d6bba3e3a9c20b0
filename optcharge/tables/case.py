"""One charge that a table must serve, and its replay in closed loop."""

from dataclasses import dataclass

from optcharge.files.spec import Spec
from optcharge.problem.bounds import limits_in_amperes
from optcharge.problem.problem import Charge, Problem
from optcharge.problem.system import System
from optcharge.simulation.closed_loop import Plant, Reading, Setting, run_closed_loop
from optcharge.simulation.cvodes import ReplayError
from optcharge.simulation.evaluate import evaluate
from optcharge.simulation.plant import CircuitPlant
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay
from optcharge.simulation.result import Result
from optcharge.tables.firmware import Charger, Firmware

STEPS_PER_CHARGE = 500  # At least, however long the firmware's period.
GIVING_UP = 20  # A charge that takes this many times as long as the slowest optimum has stalled.


class Case(Spec):
    """The cell starts relaxed at the ambient. Offsets are what the firmware reads, less the truth."""

    ambient_degc: float
    soc_start: float
    resistance_scale: float = 1.0
    capacity_scale: float = 1.0
    soc_offset: float = 0.0
    sensor_offset_k: float = 0.0

    def of(self, problem: Problem) -> Problem:
        """The problem as it truly is in this case. A shortest time is asked only of a charge from `soc_start`."""
        is_whole = self.soc_start <= problem.charge.soc_start
        limits = limits_in_amperes(problem)
        soc_end = min(max(problem.charge.soc_end - self.soc_offset, self.soc_start + 1e-5), 1)
        return problem.replace(
            cell=problem.cell.aged(self.resistance_scale, self.capacity_scale),
            charge=Charge(
                soc_start=self.soc_start, soc_end=soc_end, ambient_degc=self.ambient_degc
            ),
            limits=limits if is_whole or not limits.min_time_s else limits.replace(min_time_s=0),
        )

    def __str__(self) -> str:
        words = {
            f"{self.ambient_degc:.4g} °C": True,
            f"from SOC {self.soc_start:.3f}": True,
            f"resistance ×{self.resistance_scale:.3g}": self.resistance_scale != 1,
            f"capacity ×{self.capacity_scale:.3g}": self.capacity_scale != 1,
            f"SOC read {self.soc_offset:+.2g}": self.soc_offset != 0,
            f"sensor {self.sensor_offset_k:+.2g} K": self.sensor_offset_k != 0,
        }
        return ", ".join(word for word, applies in words.items() if applies)


@dataclass(frozen=True)
class Charged:
    """`fault` says why the charge didn't end as it should, if so. The profile has the set currents too."""

    result: Result
    profile: Profile | None
    fault: str


def run_firmware(
    plant: Plant, firmware: Firmware, period_s: float, case: Case, longest_s: float
) -> str:
    """Charge a plant under the firmware, until the SOC that it reads reaches the table's end.

    Args:
        plant: A circuit or a DFN.
        firmware: The table of one cell.
        period_s: How often the firmware sets a current.
        case: Has the errors of its readings.
        longest_s: A charge that takes longer has stalled.

    Returns:
        Why the charge ended before that, or "" if it didn't.
    """
    charger = Charger(firmware)
    fault = ""

    def control(reading: Reading) -> Setting | None:
        nonlocal fault
        read_soc = max(reading.soc + case.soc_offset, 0)
        if charger.is_full(read_soc):
            return None
        sensor_degc = reading.temperature_degc + case.sensor_offset_k
        set_a = charger(sensor_degc, read_soc, reading.voltage_v)
        if charger.band is None:
            fault = f"The sensor reads {sensor_degc:.2f} °C after {reading.time_s:g} s, outside the table."
        elif reading.time_s > longest_s:
            fault = f"The charge stalls at SOC {reading.soc:.4f}."
        return None if fault else Setting(set_a, period_s)

    run_closed_loop(plant, control)
    return fault


def charge(
    problem: Problem,
    firmware: Firmware,
    period_s: float,
    case: Case,
    typical_s: float,
    slowest_s: float,
) -> Charged:
    """Run the firmware on the cell of this case, and have the replay judge what flowed."""
    truth = case.of(problem)
    system = System(truth)
    plant = CircuitPlant(system, holds_voltage=True, longest_step_s=typical_s / STEPS_PER_CHARGE)
    try:
        fault = run_firmware(plant, firmware, period_s, case, GIVING_UP * slowest_s + 2 * period_s)
        profile = plant.profile()
    except ReplayError as error:
        fault = f"The replay stopped: {error}."
        profile = None
    if profile is None:
        fault = fault or "The charge starts at or past the table's end."
        return Charged(Result(status="failed", message=fault, solver="table"), None, fault)
    # The firmware stops on a period, by the SOC that it reads. So the true SOC at the end is no limit.
    result = evaluate(truth, Replay(system), profile, "table", has_target=False)
    if fault:
        return Charged(result.replace(status="failed", message=fault), profile, fault)
    return Charged(result, profile, "" if result.profile else result.message)
