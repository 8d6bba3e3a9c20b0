"""What a solve or a simulation found. Every figure comes from the replay."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, PlainValidator, model_serializer

from optcharge.cells.safety_margins import NO_MARGINS
from optcharge.files.errors import InputError
from optcharge.files.reading import is_file, read_saved
from optcharge.files.spec import Spec
from optcharge.files.writing import json_text, remove_earlier, write_atomically
from optcharge.simulation.policy import Policy, load_policy, policy_bytes
from optcharge.simulation.profile import Profile, profile_csv, profile_data

RESULT_FILE, PROFILE_FILE, POLICY_FILE = "result.json", "profile.csv", "policy.npz"

Status = Literal["optimal", "feasible", "infeasible", "failed"]


class _OfLimit(Spec):
    """Something about one limit: the nominal cell's, or else that of the named scenario."""

    limit: str
    scenario: str | None = None

    @model_serializer(mode="wrap")
    def _without_nominal_scenario(self, serialize: Any) -> Any:
        return {key: value for key, value in serialize(self).items() if key != "scenario" or value}


class Violation(_OfLimit):
    """A broken limit: past it from `first_time_s`, and furthest at `time_s`, by `excess` in its unit."""

    time_s: float
    excess: float
    value: float
    bound: float
    first_time_s: float


class Margin(_OfLimit):
    """A limit's closest approach. `margin` is in the limit's unit, and negative past it.

    `binding_s` has the (start, end) of each period spent at the limit.
    """

    time_s: float
    margin: float
    value: float
    bound: float
    tolerance: float
    binding_s: tuple[tuple[float, float], ...] = ()


class Stage(Spec):
    """A constant current up to an SOC. It turns into constant voltage at the voltage limit."""

    current_a: float
    soc_end: float


class Control(Spec):
    """How a closed loop went: its periods, the time that the controller took over each, and its last estimate."""

    steps: int
    median_step_s: float
    worst_step_s: float
    estimated_soc_end: float


class Attempted(Spec):
    """One attempt at an answer: its name, how it ended, and any settings that it changed."""

    name: str
    status: Status
    settings: dict[str, Any] = Field(default_factory=dict)


def _as_profile(value: Any) -> Profile:
    if isinstance(value, Profile):
        return value
    if not isinstance(value, dict) or not {"time_s", "current_a"} <= set(value):
        raise InputError("must have the columns time_s and current_a")
    return Profile(**value)


class Result(Spec):
    """The figures are None where there is no profile to measure."""

    status: Status
    message: str
    solver: str
    objective: float | None = None
    time_s: float | None = None
    loss_j: float | None = None
    soc_end: float | None = None
    max_current_a: float | None = None
    max_voltage_v: float | None = None
    max_temperature_degc: float | None = None
    rest_s: float | None = None
    terms: dict[str, float] = Field(default_factory=dict)
    setup_time_s: float = 0.0
    solve_time_s: float = 0.0
    violations: tuple[Violation, ...] = ()
    warnings: tuple[str, ...] = ()
    margins: tuple[Margin, ...] = ()
    safety_margins: dict[str, float] = Field(default_factory=NO_MARGINS.copy)
    stages: tuple[Stage, ...] | None = None
    unrefined: "Result | None" = Field(default=None, repr=False)
    control: Control | None = None
    dfn: dict[str, float] | None = None
    achievable: dict[str, float] = Field(default_factory=dict)
    attempts: tuple[Attempted, ...] = ()
    gain_percent: float | None = None
    baseline: "Result | None" = Field(default=None, repr=False)
    inputs: dict[str, Any] = Field(default_factory=dict, repr=False)
    versions: dict[str, str] = Field(default_factory=dict, repr=False)
    profile: (
        Annotated[Profile, PlainValidator(_as_profile), PlainSerializer(profile_data)] | None
    ) = None
    policy: Policy | None = Field(default=None, exclude=True)

    @property
    def ok(self) -> bool:
        """Whether there is a profile, and the replay found that it keeps every limit."""
        return self.status in ("optimal", "feasible")

    @model_serializer(mode="wrap")
    def _without_what_only_some_solvers_give(self, serialize: Any) -> Any:
        return {
            key: value
            for key, value in serialize(self).items()
            if key not in ("stages", "unrefined", "control", "dfn", "attempts") or value
        }

    def to_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def save(self, folder: str | Path) -> None:
        """Write `result.json`, `profile.csv` and any `policy.npz` into the folder."""
        # An earlier run's currents must never sit beside this run's verdict, even after a crash.
        remove_earlier(Path(folder, RESULT_FILE), [PROFILE_FILE, POLICY_FILE])
        write_atomically(Path(folder, RESULT_FILE), json_text(self.to_data()))
        if self.profile:
            write_atomically(Path(folder, PROFILE_FILE), profile_csv(self.profile))
        if self.policy:
            write_atomically(Path(folder, POLICY_FILE), policy_bytes(self.policy))


def rank(result: Result) -> float:
    """Sorts results by their objective, with those that break a limit or have no profile last."""
    return result.objective if result.ok and result.objective is not None else float("inf")


def load_result(path: str | Path) -> Result:
    """A saved result, from its `result.json` or the folder that holds it."""
    result, file = read_saved(Result, path, RESULT_FILE)
    has_policy = file.name == RESULT_FILE and is_file(file.with_name(POLICY_FILE))
    return result.replace(policy=load_policy(file.with_name(POLICY_FILE))) if has_policy else result
