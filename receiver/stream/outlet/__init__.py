"""A PUB socket without encryption, written straight to the kernel.

libzmq would pass each message through a thread of its own, and waking that takes half as long as a search.
Start at `outlet.py`; `peer.py` is one subscriber's connection.
"""

from receiver.stream.outlet.outlet import Outlet

__all__ = ["Outlet"]
