"""One connection to a sender of samples. `link` says what every kind offers.

A plain link is `direct`: the thread that wants a message reads it from the kernel. What needs more of ZeroMQ,
such as CURVE, goes through `libzmq`.
"""
