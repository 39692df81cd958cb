"""An application of the daemon as the place where a Balancer starts, and saves."""

from contextlib import nullcontext

from hetopt.errors import NotFound
from hetopt.rpc.client import Client
from hetoptd.profiles import Profiles
from hetoptd.profiles.columns import from_columns


def download(client: Client | None, app: str) -> Profiles:
    """An application that does not exist yet has no profiles."""
    with nullcontext(client) if client else Client() as connection:
        try:
            return from_columns(connection.get_profiles(app).profiles)
        except NotFound:
            return {}


def upload(client: Client | None, app: str, profiles: Profiles) -> None:
    with nullcontext(client) if client else Client() as connection:
        connection.put_profiles(app, {**download(connection, app), **profiles}, note="saved by a Balancer")
