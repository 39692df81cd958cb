"""The RPCs: one module per service of hetopt.v1, and one for the standard services."""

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
