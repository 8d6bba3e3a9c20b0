"""What reading a missing or damaged NumPy archive can raise."""

import zipfile
import zlib

ARCHIVE_ERRORS = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
