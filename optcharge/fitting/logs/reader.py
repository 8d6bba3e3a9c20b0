"""The one log reader."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from optcharge.files.errors import InputError, blaming
from optcharge.fitting.logs.headings import REQUIRED
from optcharge.fitting.logs.log import Log
from optcharge.fitting.logs.options import Layout
from optcharge.fitting.logs.reading import Reading
from optcharge.fitting.logs.sheets import sheets
from optcharge.simulation.profile import Profile


def read_logs(path: str | Path, **layout: Any) -> list[Log]:
    """The logs in a cycler's file: one, or one for each struct of a MATLAB file.

    `columns`, `units`, `charge_sign`, `decimal` and `part` settle what the file leaves open.
    """
    options = Layout(**layout)
    with blaming(path):
        return _joined(
            Path(path), [Reading(sheet, options, REQUIRED) for sheet in sheets(Path(path), options, REQUIRED)]
        )


def load_profile(path: str | Path, **layout: Any) -> Profile:
    """The time and current of a CSV file, or of any log that `read_logs` takes. No row may be missing either."""
    return profile_and_notes(Path(path), Layout(**layout))[0]


def profile_and_notes(path: Path, layout: Layout) -> tuple[Profile, Sequence[str]]:
    with blaming(path):
        log = only(
            _joined(path, [Reading(sheet, layout, REQUIRED[:2]) for sheet in sheets(path, layout, REQUIRED[:2])])
        )
        return Profile(log.time_s, log.current_a), log.notes


def as_logs(logs: Sequence[Log | str | Path]) -> list[Log]:
    """Logs, however they were given."""
    if not isinstance(logs, list | tuple) or not all(isinstance(log, Log | str | Path) for log in logs):
        raise InputError("must be a list of files, or of what read_logs returns", "logs")
    return [part for log in logs for part in ([log] if isinstance(log, Log) else read_logs(log))]


def only(logs: list[Log]) -> Log:
    if len(logs) > 1:
        raise InputError(
            f"holds several logs; choose one of {', '.join(log.name.partition(':')[2] for log in logs)}", "--part"
        )
    return logs[0]


def _joined(path: Path, readings: list[Reading]) -> list[Log]:
    """A sheet whose time carries on from the one before is the same log."""
    logs = [readings[0].log(path.name + f":{readings[0].sheet.name}" * (len(readings) > 1))]
    for before, reading in pairwise(readings):
        log, gap_s = reading.log(f"{path.name}:{reading.sheet.name}"), reading.first_s - before.last_s
        if not 0 <= gap_s <= 600 or log.columns != logs[-1].columns:
            logs.append(log)
            continue
        log = replace(log, time_s=log.time_s + logs[-1].time_s[-1] + gap_s)
        arrays: dict[str, Any] = {
            key: np.append(getattr(logs[-1], key), value)
            for key, value in vars(log).items()
            if isinstance(value, np.ndarray)
        }
        logs[-1] = replace(logs[-1], **arrays, notes=(*logs[-1].notes, f"{reading.sheet.name} carries it on."))
    return logs
