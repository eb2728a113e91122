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

    Says if PyTensor's moved.
    """
    home = Path(os.path.expanduser("~"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if os.name == "posix" and not _can_make(
        Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    ):
        os.environ["XDG_CACHE_HOME"] = _temporary()
        os.environ.setdefault("MPLCONFIGDIR", _temporary())
    settings = Path(os.environ.get("PYTENSORRC") or home / ".pytensorrc")
    stated = flags + (settings.read_text(errors="replace") if os.access(settings, os.R_OK) else "")
    if "compiledir" in stated or _can_make(
        Path(os.environ.get("LOCALAPPDATA") or home / ".pytensor")
    ):
        return False
    os.environ["PYTENSOR_FLAGS"] = (
        f'{flags},base_compiledir="{Path(_temporary()).as_posix()}"'.lstrip(",")
    )
    return True


@cache
def give_notice() -> None:
    """It is about the machine, so no result records it."""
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
    """New and private, since code in it is run."""
    folder = tempfile.mkdtemp(prefix="bayescr-")
    owner = os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    return folder
