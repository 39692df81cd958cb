"""Between the typed values and the messages of hetopt.v1, in both directions. The daemon uses it too.

call               one call, described apart from how it is sent
errors             errors <-> status codes and trailers
plans              the Planner service
options, nodes     the parts of its messages that other services have too
launches           the Launches service
profiles           the Catalog service
runs, run_records  the Runs service, and its types
devices            the Devices service
site               the Site service
daemon             the Daemon service, and the health check

May import: no folder beside it.
"""
