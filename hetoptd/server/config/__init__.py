"""The configuration file's schema. The files and accounts that it names are read by `server.settings`.

schema    the file as a whole, and most of its sections
learning  the `learning` section
database  the keys that name a PostgreSQL database and its password
values    the types of value that the sections share

May import: no folder beside it.
"""
