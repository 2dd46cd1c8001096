"""The daemon: sockets, scheduling, metrics and HTTP. Start reading at `daemon`.

A `source` thread receives a message, and its cell's `intake` cuts it into windows. The cell's `lane` searches
and publishes them: on that same thread while the load is light (`errand`), and else on its workers.
"""
