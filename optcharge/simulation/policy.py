"""A feedback law on a grid, as dynamic programming finds it."""

import io
import itertools
import json
import zipfile
import zlib
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from optcharge.files.errors import InputError, suggestion
from optcharge.files.version import FORMAT
from optcharge.numerics.arrays import Array

_ARRAYS = ("soc", "low", "high", "current_a", "cost_to_go", "reachable")
MOST_UNPACKED_MB = 500  # Only for a file that has been compressed, which ours aren't.
_DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
_REMEDY = "solve again, or delete it to open the rest of the result"


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """For interval k, from `soc[k]` to `soc[k + 1]`, a grid spaced evenly from `low[k]` to `high[k]`.

    `current_a`, `cost_to_go` and `reachable` have an axis for the interval and then one for each of `states`.
    The current is a set value: the charger still holds the limits on voltage, power and the like. The cost is
    the sum under `weights` with the peaks below `caps`, which stand in for any deadline and peak cost.
    """

    soc: Array
    states: tuple[str, ...]
    low: Array
    high: Array
    current_a: np.ndarray
    cost_to_go: np.ndarray
    reachable: np.ndarray
    weights: dict[str, float]
    caps: dict[str, float]

    def at(self, soc: float, **states: float) -> tuple[float, float]:
        """The set current and the cost-to-go. Off the grid, or beside a node that can't finish, both are NaN."""
        for name in set(states) ^ set(self.states):
            raise InputError(
                "is missing"
                if name in self.states
                else f"unknown; {suggestion(name, self.states)}",
                name,
            )
        interval = int(
            np.clip(np.searchsorted(self.soc, soc, side="right") - 1, 0, len(self.soc) - 2)
        )
        # Each grid is for the start of its interval, so a state that has since moved on may be in the next one.
        low, high = self.low[interval], self.high[interval]
        state, nearby = (
            np.array([states[name] for name in self.states]),
            slice(interval, interval + 2),
        )
        slack = 0.05 * np.ptp(np.vstack([self.low, self.high]), axis=0)
        inside = (state >= self.low[nearby].min(axis=0) - slack) & (
            state <= self.high[nearby].max(axis=0) + slack
        )
        if not (self.soc[0] <= soc <= self.soc[-1] and inside.all()):
            return np.nan, np.nan
        points = np.array(self.current_a.shape[1:], dtype=int)
        place = ((state - low) / (high - low)).clip(0, 1) * (points - 1)
        cell = np.minimum(place.astype(int), points - 2)
        total = np.zeros(2)
        for corner in itertools.product((0, 1), repeat=len(points)):
            node = (interval, *(cell + corner).astype(int))
            if share := np.prod(np.where(corner, place - cell, 1 - place + cell)):
                values = (
                    (self.current_a[node], self.cost_to_go[node])
                    if self.reachable[node]
                    else (np.nan, np.nan)
                )
                total += share * np.array(values)
        return float(total[0]), float(total[1])

    def __eq__(self, other: object) -> bool:
        names = [field.name for field in fields(self)]
        return isinstance(other, Policy) and all(
            np.array_equal(getattr(self, n), getattr(other, n)) for n in names
        )

    def __repr__(self) -> str:
        return f"Policy({' × '.join(map(str, self.current_a.shape))} over soc, {', '.join(self.states)})"


def policy_bytes(policy: Policy) -> bytes:
    """The content of `policy.npz`: plain arrays, and one string of JSON."""
    header = {
        "format": FORMAT,
        "states": policy.states,
        "weights": policy.weights,
        "caps": policy.caps,
    }
    content = io.BytesIO()
    np.savez(
        content, header=json.dumps(header), **{name: getattr(policy, name) for name in _ARRAYS}
    )
    return content.getvalue()


def load_policy(path: Path) -> Policy:
    """The policy that `policy_bytes` saved."""
    try:
        _check_unpacked_size(path)
        with np.load(path, allow_pickle=False) as saved:
            header, arrays = (
                json.loads(saved["header"].item()),
                {name: saved[name] for name in _ARRAYS},
            )
        return Policy(
            states=tuple(header["states"]), weights=header["weights"], caps=header["caps"], **arrays
        )
    except InputError:
        raise
    except (MemoryError, OverflowError):
        raise InputError(
            f"is too large for the memory that is free; {_REMEDY}", file=path
        ) from None
    except _DAMAGE:
        raise InputError(f"is damaged; {_REMEDY}", file=path) from None


def _check_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    # These two are all that NumPy writes, and all that zipfile stops unpacking at the stated size.
    if any(
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members
    ):
        raise zipfile.BadZipFile
    if sum(member.file_size for member in members) > max(
        MOST_UNPACKED_MB * 1e6, path.stat().st_size
    ):
        raise InputError(f"unpacks to over {MOST_UNPACKED_MB} MB; {_REMEDY}", file=path)
