"""Where work that can be redone is kept, and the names that it is kept under."""

import functools
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from optcharge.files.spec import Spec

DIGEST_LENGTH = 32  # In hexadecimal digits.


def cache_folder() -> Path:
    """Return $OPTCHARGE_CACHE, or else optcharge/ in the user's cache folder."""
    chosen = os.environ.get("OPTCHARGE_CACHE")
    if chosen:
        return Path(chosen).absolute()
    # Path.expanduser would raise for a user who has no home folder.
    base = (
        os.environ.get("XDG_CACHE_HOME")
        or os.environ.get("LOCALAPPDATA")
        or os.path.expanduser("~/.cache")  # noqa: PTH111
    )
    return Path(base, "optcharge").absolute()


def digest(*values: Any) -> str:
    """Return a hash that names these values, which may be plain data, arrays and specs."""
    text = json.dumps(values, default=_plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Spec):
        return value.to_data()
    raise TypeError(f"{type(value).__name__} has no digest")


@functools.cache
def source_digest() -> str:
    """Return a hash of this package's code. What other code has left in the cache is stale."""
    package = Path(__file__).parents[1]
    sources = [path.read_text("utf-8") for path in sorted(package.rglob("*.py"))]
    return digest(sources)
