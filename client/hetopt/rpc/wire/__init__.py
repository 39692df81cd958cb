"""Between the typed values and the messages of hetopt.v1, in both directions. The daemon uses it too.

call      one call, described apart from how it is sent
errors    errors <-> status codes and trailers
plans     the Planner service
launches  the Launches service
site      the Site service
profiles  the Catalog service
runs      the Runs service; `run_records` converts its types
daemon    the Daemon service, and the health check
"""
