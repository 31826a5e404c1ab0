"""A real-time EEG brain-computer interface that vetoes its own mistakes.

Each job of the command line is a function here, such as ``bci.calibrate`` or ``bci.replay``. They
load on first use. ``docs/api.md`` lists them, and says what else is public.
"""

from importlib import import_module
from typing import Any

from bci.errors import BciError

__all__ = ["BciError"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    plugins = import_module("bci.plugins")
    if name == "plugins":
        return plugins
    if name not in plugins.names("api"):
        raise AttributeError(f"module 'bci' has no attribute {name!r}")
    with plugins.own_packages():
        return plugins.own_packages()(plugins.load("api", name))


def __dir__() -> list[str]:
    return [*__all__, *import_module("bci.plugins").names("api")]
