"""Compiled kernels on disk. Numba caches by source file, so each program gets a small one of its own."""

import functools
import hashlib
import shutil
import sys
import tempfile
import types
from pathlib import Path
from typing import Any

from optcharge.files.cache import cache_folder
from optcharge.files.errors import InputError
from optcharge.files.writing import write_atomically
from optcharge.numerics.codegen import emit

_SOURCE = '''\
# Written by optcharge, and safe to delete.
from numba import cfunc
from optcharge.numerics.codegen.emit import SIGNATURE, body

step = body("""{program}""")


@cfunc(SIGNATURE, cache={cache})
def kernel(constants, shared, rows):
    step(constants, shared, rows)
'''


@functools.cache
def compiled(program: str) -> Any:
    """The program as a numba cfunc. A damaged cache is rebuilt, and an unwritable one is done without."""
    digest = hashlib.sha256(program.encode() + Path(emit.__file__).read_bytes()).hexdigest()[:24]
    path = cache_folder() / "kernels" / digest / f"optcharge_kernel_{digest}.py"
    source = _SOURCE.format(program=program, cache=True)
    for _ in range(2):
        try:
            if not path.exists():
                write_atomically(path, source)
            return _load(path, source)
        except (InputError, OSError):
            break
        except Exception:  # Unpickling a damaged cache can raise nearly anything.
            shutil.rmtree(path.parent, ignore_errors=True)
    return _load(
        Path(tempfile.gettempdir(), path.name), _SOURCE.format(program=program, cache=False)
    )


def _load(path: Path, source: str) -> Any:
    """Run the source that was just generated. The file is only numba's anchor, and is never read as code."""
    module = sys.modules[path.stem] = types.ModuleType(path.stem)
    exec(compile(source, str(path), "exec"), module.__dict__)
    return module.kernel
