"""Where compiled models are kept, if the home directory cannot be written.

Nothing here imports PyTensor.
"""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

from bayescr.errors import BayescrWarning


@cache
def prepare() -> bool:
    """Point the libraries' caches at a temporary folder where need be, before they load.

    Return True if PyTensor's was moved.
    """
    home = Path(os.path.expanduser("~"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    cache_home = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    if os.name == "posix" and not _can_make(cache_home):
        os.environ["XDG_CACHE_HOME"] = _temporary()
        os.environ.setdefault("MPLCONFIGDIR", _temporary())
    settings = Path(os.environ.get("PYTENSORRC") or home / ".pytensorrc")
    stated = flags + (settings.read_text(errors="replace") if os.access(settings, os.R_OK) else "")
    default = Path(os.environ.get("LOCALAPPDATA") or home / ".pytensor")
    if "compiledir" in stated or _can_make(default):
        return False
    folder = Path(_temporary()).as_posix()
    os.environ["PYTENSOR_FLAGS"] = f'{flags},base_compiledir="{folder}"'.lstrip(",")
    return True


@cache
def give_notice() -> None:
    """Warn once if the cache is temporary. That is about the machine, so no result records it."""
    if prepare():
        warnings.warn(
            "The home directory cannot be written, so compiled models are kept in a temporary "
            "folder, and each run compiles again. To keep them, set the environment variable "
            "PYTENSOR_FLAGS to base_compiledir=FOLDER.",
            BayescrWarning,
            stacklevel=2,
        )


def _can_make(folder: Path) -> bool:
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    return folder.is_absolute() and os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


@cache
def _temporary() -> str:
    """Make a temporary folder, which is new and private since code in it is run."""
    folder = tempfile.mkdtemp(prefix="bayescr-")
    creator = os.getpid()
    atexit.register(lambda: os.getpid() == creator and shutil.rmtree(folder, ignore_errors=True))
    return folder
