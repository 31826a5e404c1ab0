"""Keep other work, in this process and on this machine, out of the loop's way."""

import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from threadpoolctl import threadpool_limits

_NICE = -15
# The loop lets go of the interpreter at each call of a library. If another thread is at work, it
# waits this long to have it back, each time: by default 5 ms.
_SWITCH_S = 0.0005


@contextmanager
def precedence(*, real_time: bool) -> Iterator[None]:
    """For the calling thread. All is as before afterwards."""
    with ExitStack() as stack:
        gc.freeze()  # a collection then looks only at what the run itself has made
        stack.callback(gc.unfreeze)
        stack.enter_context(threadpool_limits(1))
        if real_time:
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_S))
        if real_time and sys.platform != "win32":
            # On Linux each thread has its own priority, which those that it starts inherit.
            who = os.PRIO_PROCESS, threading.get_native_id() if sys.platform == "linux" else 0
            with suppress(OSError):  # most users may not
                nice = os.getpriority(*who)
                os.setpriority(*who, _NICE if nice == 0 else nice)  # a user's own choice stands
                stack.callback(os.setpriority, *who, nice)
        yield
