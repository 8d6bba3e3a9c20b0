"""Keeps compiled kernels on disk.

Numba caches by source file, so each program gets a small one of its own.
"""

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
    """Return a program, in the text that `emit.body` takes, as a numba cfunc.

    A damaged cache is rebuilt, and an unwritable one is done without.
    """
    emitter_source = Path(emit.__file__).read_bytes()  # A change there must renew every kernel.
    digest = hashlib.sha256(program.encode() + emitter_source).hexdigest()[:24]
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
    uncached_source = _SOURCE.format(program=program, cache=False)
    return _load(Path(tempfile.gettempdir(), path.name), uncached_source)


def _load(path: Path, source: str) -> Any:
    """Run the source that was just generated, and return its kernel.

    The file is only numba's anchor, and is never read as code.
    """
    module = types.ModuleType(path.stem)
    sys.modules[path.stem] = module
    exec(compile(source, str(path), "exec"), module.__dict__)
    return module.kernel
