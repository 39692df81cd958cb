"""The stubs of the gRPC API, generated from proto/ by proto/generate.py.

May import: no folder beside it.
"""
