"""The stubs of the gRPC API, generated from proto/ by proto/generate.py.

May import: no folder beside it.
"""

__all__ = [
    "daemon_pb2",
    "daemon_pb2_grpc",
    "devices_pb2",
    "devices_pb2_grpc",
    "errors_pb2",
    "errors_pb2_grpc",
    "launches_pb2",
    "launches_pb2_grpc",
    "plans_pb2",
    "plans_pb2_grpc",
    "profiles_pb2",
    "profiles_pb2_grpc",
    "runs_pb2",
    "runs_pb2_grpc",
    "site_pb2",
    "site_pb2_grpc",
]
