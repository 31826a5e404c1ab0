"""The operator page.

``sink`` collects in the engine's process and keeps the ``board`` of counts, commands and alarms.
``server`` is a process of its own, which has ``traces`` prepare the EEG and serves ``page.html``.
"""

from bci.monitor.sink import Monitor

__all__ = ["Monitor"]
