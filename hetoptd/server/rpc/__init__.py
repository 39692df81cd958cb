"""gRPC's machinery, which is the same for every service.

listeners  sockets, TLS and the gRPC server on each
calls      what surrounds every call: rights, decoding, errors, metrics and the log

May import: config, scheduling, state.
"""
