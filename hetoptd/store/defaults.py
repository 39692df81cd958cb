"""The planning options that are stored per application."""

from hetopt.options import Defaults
from hetopt.rpc.wire.options import decode_defaults, encode_defaults
from hetopt.v1 import plans_pb2 as pb
from hetoptd.store.database import Database


class DefaultsStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, app: str) -> Defaults | None:
        with self._database.reading() as sql:
            row = sql.execute("SELECT defaults FROM defaults WHERE app = ?", (app,)).fetchone()
        return None if row is None else decode_defaults(pb.Defaults.FromString(row[0]))

    def put(self, app: str, defaults: Defaults) -> None:
        data = encode_defaults(defaults).SerializeToString()
        with self._database.transaction(app) as sql:
            query = "INSERT INTO defaults VALUES (?, ?) ON CONFLICT (app) DO UPDATE SET defaults = excluded.defaults"
            sql.execute(query, (app, data))
