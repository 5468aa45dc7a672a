"""`python tether.py PARENT_PID NICENESS COMMAND...` runs a command that dies with its parent."""

import ctypes
import os
import signal
import sys
import time
from contextlib import suppress

_PR_SET_PDEATHSIG = 1


def _watch(parent: int) -> None:
    """Where the kernel offers no such signal, leave a process that ends this group instead."""
    if middle := os.fork():
        os.waitpid(middle, 0)
        return
    if os.fork() == 0:
        with suppress(ProcessLookupError):
            while True:
                os.kill(parent, 0)
                time.sleep(0.2)
        os.killpg(os.getpgrp(), signal.SIGKILL)
    os._exit(0)


if __name__ == "__main__":
    parent, niceness, *command = sys.argv[1:]
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    else:
        _watch(int(parent))
    if os.getppid() != int(parent):
        sys.exit(1)
    os.nice(int(niceness))
    os.execv(command[0], command)
