"""The conditions under which the package is called."""

import faulthandler
import math
import os
import signal
import sys
from contextlib import contextmanager
from operator import attrgetter
from unittest import mock

from bsmodel.runtime.kernel import Kernel
from bsmodel.solvers.counting.exact import bnb, proof
from bsmodel.solvers.counting.joined import tree

HANG_SECONDS = 60


class Hang(BaseException):
    pass


@contextmanager
def watchdog():
    """Raises `Hang`. If compiled code ignores that, the process ends with a traceback."""

    def bark(*_):
        raise Hang

    before = signal.signal(signal.SIGPROF, bark)
    signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
    faulthandler.dump_traceback_later(600, exit=True, file=sys.__stderr__)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


@contextmanager
def uncompiled():
    """A kernel that has machine code no longer reads the variable, unless it is sent back to."""
    slot = vars(Kernel)["__call__"]  # a kernel that is imported meanwhile must still fill it
    with (
        mock.patch.dict(os.environ, BSMODEL_COMPILE="never"),
        mock.patch.object(Kernel, "__call__", property(attrgetter("_first_calls"), slot.__set__)),
    ):
        yield


@contextmanager
def unaided():
    """On a small problem the start is mostly optimal already, which would hide a wrong bound."""
    with (
        mock.patch.object(proof.Proof, "_greedy", return_value=True),
        mock.patch.object(bnb, "_SWAP_WORK", math.inf),
        mock.patch.object(tree, "local_search", return_value=()),
    ):
        yield
