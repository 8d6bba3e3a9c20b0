"""The settings of the staged solver."""

from typing import Annotated, Literal

from pydantic import StrictBool

from optcharge.files.spec import Spec, whole
from optcharge.problem.table_settings import MOST_STAGES


class StagedSettings(Spec):
    """The fields of `Staged`, which describes them."""

    stages: Annotated[int, whole(1, MOST_STAGES)] | None = None
    refine: StrictBool = True
    method: Literal["database", "abstract-rules"] = "database"
    intervals: Annotated[int, whole(4, 1000)] = 60
    switch_points: Annotated[int, whole(1, 200)] = 23
    currents: Annotated[int, whole(4, 1000)] = 96
    states_per_point: Annotated[int, whole(8, 10_000)] = 81
    cells: Annotated[int, whole(1, 20_000)] = 1500
