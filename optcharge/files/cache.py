"""Where work that can be redone is kept, and the names that it is kept under."""

import functools
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from optcharge.files.spec import Spec


def cache_folder() -> Path:
    """$OPTCHARGE_CACHE, or optcharge/ in the user's cache folder."""
    if chosen := os.environ.get("OPTCHARGE_CACHE"):
        return Path(chosen).absolute()
    base = (
        os.environ.get("XDG_CACHE_HOME")
        or os.environ.get("LOCALAPPDATA")
        or os.path.expanduser("~/.cache")
    )
    return Path(base, "optcharge").absolute()


def digest(*values: Any) -> str:
    """A name for these values: plain data, arrays and specs."""
    return hashlib.sha256(json.dumps(values, default=_plain, sort_keys=True).encode()).hexdigest()[
        :32
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Spec):
        return value.to_data()
    raise TypeError(f"{type(value).__name__} has no digest")


@functools.cache
def source_digest() -> str:
    """A name for this package's code. What other code has left behind is stale."""
    return digest(
        [path.read_text("utf-8") for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    )
