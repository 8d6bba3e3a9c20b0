"""The program that `isolated` runs.

    python isolated_main.py OUTCOME_FILE MOST_BYTES MOST_CPU_SECONDS

Standard input has a pickled function and its arguments. OUTCOME_FILE gets a pickled pair: how the
call ended, and its value, its InputError or the text of any other error.
"""

import contextlib
import importlib.util
import os
import pickle
import sys
from pathlib import Path
from typing import Any

RETURNED = "returned"
REFUSED = "refused"
NO_LIBRARY = "no library"
FAILED = "failed"
_OUT_OF_MEMORY_STATUS = 4


def main(outcome_file: Path, most_bytes: int, most_cpu_s: int) -> None:
    """Make the call under the caps, and save its outcome."""
    _skip_public_imports()
    function, arguments = pickle.load(sys.stdin.buffer)
    _cap(most_bytes, most_cpu_s)
    with outcome_file.open("wb") as stream:
        pickle.dump(_outcome(function, arguments), stream, pickle.HIGHEST_PROTOCOL)


def _skip_public_imports() -> None:
    """Register the package without running its `__init__`, which loads every solver."""
    if spec := importlib.util.find_spec("optcharge"):
        sys.modules["optcharge"] = importlib.util.module_from_spec(spec)


def _cap(most_bytes: int, most_cpu_s: int) -> None:
    if sys.platform == "win32":
        return  # It has no such limits.
    import resource

    # The data, and not the address space, of which these libraries reserve far more than they use.
    caps = {
        resource.RLIMIT_DATA: most_bytes,
        resource.RLIMIT_CPU: most_cpu_s,
        resource.RLIMIT_CORE: 0,
    }
    for limit, most in caps.items():
        present = resource.getrlimit(limit)[0]
        if present == resource.RLIM_INFINITY or present > most:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(limit, (most, most))


def _outcome(function: Any, arguments: tuple) -> tuple[str, Any]:
    from optcharge.files.errors import InputError

    try:
        return RETURNED, function(*arguments)
    except InputError as error:
        return REFUSED, error
    except MemoryError:
        raise
    except ImportError as error:
        return NO_LIBRARY, str(error)
    except BaseException as error:  # A library in Rust panics with one that isn't an Exception.
        return FAILED, str(error) or type(error).__name__


if __name__ == "__main__":
    # These exits don't wait for the libraries' threads, which may be stuck after a failure.
    try:
        main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
    except MemoryError:
        os._exit(_OUT_OF_MEMORY_STATUS)
    os._exit(0)
