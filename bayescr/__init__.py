"""Competing risks when the cause, the subtype or an exposure on record is missing or wrong.

The public names are listed in `__init__.pyi`, and each is imported when it is first used. Every
subpackage but `simulate` is internal.
"""

import lazy_loader

__version__ = "0.6.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
