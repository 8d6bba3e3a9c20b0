"""One charge that a table must serve, and its replay in closed loop."""

from dataclasses import dataclass

from optcharge.files.spec import Spec
from optcharge.problem.bounds import limits_in_amperes
from optcharge.problem.problem import Charge, Problem
from optcharge.problem.system import System
from optcharge.simulation.judge import judge
from optcharge.simulation.loop import Plant, Reading
from optcharge.simulation.profile import Profile
from optcharge.simulation.replay import Replay, ReplayError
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
            charge=Charge(soc_start=self.soc_start, soc_end=soc_end, ambient_degc=self.ambient_degc),
            limits=limits if is_whole or not limits.min_time_s else limits.replace(min_time_s=0),
        )

    def set_a(self, charger: Charger, surface_degc: float, soc: float, voltage_v: float) -> float | None:
        """What the firmware sets on reading these true values, or None once it reads that the charge is over."""
        read_soc = max(soc + self.soc_offset, 0)
        return None if charger.is_full(read_soc) else charger(surface_degc + self.sensor_offset_k, read_soc, voltage_v)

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


def charge(
    problem: Problem, firmware: Firmware, period_s: float, case: Case, typical_s: float, slowest_s: float
) -> Charged:
    """Run the firmware on the cell of this case, until the SOC that it reads reaches the table's end."""
    system, charger, faults = System(case.of(problem)), Charger(firmware), []

    def decide(reading: Reading) -> float | None:
        if (set_a := case.set_a(charger, reading.temperature_degc, reading.soc, reading.voltage_v)) is None:
            return None
        if charger.band is None:
            sensor_degc = reading.temperature_degc + case.sensor_offset_k
            faults.append(f"The sensor reads {sensor_degc:.2f} °C after {reading.time_s:g} s, outside the table.")
        elif reading.time_s > GIVING_UP * slowest_s + 2 * period_s:
            faults.append(f"The charge stalls at SOC {reading.soc:.4f}.")
        return None if faults else set_a

    try:
        profile = Plant(system).run(decide, period_s, typical_s / STEPS_PER_CHARGE)
    except ReplayError as error:
        profile, faults = None, [f"The replay stopped: {error}."]
    if profile is None:
        fault = faults[0] if faults else "The charge starts at or past the table's end."
        return Charged(Result(status="failed", message=fault, solver="table"), None, fault)
    # The firmware stops on a period, by the SOC that it reads. So the true SOC at the end is no limit.
    result = judge(system.problem, Replay(system), profile, "table", has_target=False)
    if faults:
        return Charged(result.replace(status="failed", message=faults[0]), profile, faults[0])
    return Charged(result, profile, "" if result.profile else result.message)
