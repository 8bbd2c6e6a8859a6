"""One thread at a time in the libraries that change process-wide settings while they work.

PyTensor, PyMC and ArviZ put back the settings that they found. On two threads at once, each would put back
the other's. So the lock is held while they build a graph, compile, sample or diagnose.
"""

import threading

library_lock = threading.RLock()
