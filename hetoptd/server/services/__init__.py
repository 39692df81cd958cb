"""The RPCs: one module per service of hetopt.v1. A handler decodes its request, calls the rest, and encodes.

planner   plans and fronts, and each application's defaults
launches  one call for each node of a job step
catalog   uploading, reading and rolling back profiles
runs      reporting and listing runs, and steering what is learned from them
devices   what is known of single devices
site      sharing applications, and restoring a backup
daemon    the status, and backups
standard  gRPC's own health checks and reflection

May import: config, rpc, runs, scheduling, state.
"""

from hetoptd.server.rpc.calls import Service
from hetoptd.server.services.catalog import CatalogService
from hetoptd.server.services.daemon import DaemonService
from hetoptd.server.services.devices import DevicesService
from hetoptd.server.services.launches import LaunchesService
from hetoptd.server.services.planner import PlannerService
from hetoptd.server.services.runs import RunsService
from hetoptd.server.services.site import SiteService

SERVICES: tuple[type[Service], ...] = (
    PlannerService,
    LaunchesService,
    CatalogService,
    RunsService,
    DevicesService,
    SiteService,
    DaemonService,
)
