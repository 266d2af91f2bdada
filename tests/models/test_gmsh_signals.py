"""Gmsh neither changes the signal handlers nor loses a signal. Only its first start in a process would."""

import sys

import pytest

START = """
import ctypes, faulthandler, os, signal, subprocess, threading, time
from dirgnm.forward_models.gmsh_session import gmsh_session

def handlers():
    found = {number: (ctypes.c_void_p * 64)() for number in signal.valid_signals()}
    for number, action in found.items():
        ctypes.CDLL(None).sigaction(number, None, action)
    return {number: action[0] for number, action in found.items()}, signal.pthread_sigmask(signal.SIG_BLOCK, [])

faulthandler.enable()  # handlers that Python's `signal` does not know of
NUMBERS, received = [signal.Signals["SIG" + name] for name in "TERM INT USR1 USR2 HUP QUIT".split()], []
for number in NUMBERS:
    signal.signal(number, lambda number, frame: received.append(number))
before = handlers(), dict(os.environ)
"""

DURING_MESHING = """
def size(*place):
    while unsent:
        os.kill(os.getpid(), unsent.pop())
    return 0.5

unsent = list(NUMBERS)
with gmsh_session() as gmsh:
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setSizeCallback(size)
    gmsh.model.mesh.generate(3)
assert sorted(received) == sorted(NUMBERS)
"""

# A second thread takes what the first has blocked, as MPI's threads may.
ALL_THE_WHILE = """
threading.Thread(target=time.sleep, args=(100,), daemon=True).start()
sender = subprocess.Popen(["sh", "-c", f"while kill -TERM {os.getpid()}; do sleep 0.001; done"])
while not received:
    time.sleep(0.01)
with gmsh_session():
    pass
sender.kill()
sender.wait()
"""

A_BUILD_THAT_RESETS_THEM = """
import gmsh

def initialize(*arguments, start=gmsh.initialize, **options):
    start(*arguments, **options)
    for number in (*NUMBERS, signal.SIGPIPE, signal.SIGXFSZ):
        ctypes.CDLL(None).signal(number, None)
    signal.raise_signal(signal.SIGTERM)

gmsh.initialize = initialize
with gmsh_session():
    assert received == [signal.SIGTERM]
"""


@pytest.mark.parametrize(
    "script", [DURING_MESHING, ALL_THE_WHILE, A_BUILD_THAT_RESETS_THEM], ids=["meshing", "starting", "resetting"]
)
def test_signals_reach_their_handlers_which_stay_as_they_were(shell, script):
    end = "print((handlers(), dict(os.environ)) == before)"
    assert shell.run(sys.executable, "-c", START + script + end).stdout == "True\n"
