-- A row here outlives its application, so that no revision number ever names two sets of profiles.
CREATE TABLE revision_counters (
    app TEXT PRIMARY KEY,
    last INTEGER NOT NULL
);

CREATE TABLE applications (
    name TEXT PRIMARY KEY
);

-- An application's highest revision is its current one.
CREATE TABLE revisions (
    app TEXT NOT NULL REFERENCES applications (name) ON DELETE CASCADE,
    revision INTEGER NOT NULL,
    created_at REAL NOT NULL,
    source TEXT NOT NULL,
    author TEXT NOT NULL,
    note TEXT NOT NULL,
    processors TEXT NOT NULL, -- a JSON list of names
    points INTEGER NOT NULL,
    modelled INTEGER NOT NULL,
    profiles BLOB NOT NULL, -- a hetopt.v1.ProfileSet
    PRIMARY KEY (app, revision)
);

CREATE TABLE pins (
    id BLOB PRIMARY KEY, -- a digest of the caller, the key and the request
    caller TEXT NOT NULL,
    created_at REAL NOT NULL,
    bytes INTEGER NOT NULL,
    refused INTEGER NOT NULL,
    answer BLOB NOT NULL -- zlib of a hetopt.v1.PlanResponse or, if refused, of a hetopt.v1.Error
);
CREATE INDEX pins_by_caller ON pins (caller, created_at, bytes);
CREATE INDEX pins_by_age ON pins (created_at);

CREATE TABLE platforms (
    app TEXT NOT NULL REFERENCES applications (name) ON DELETE CASCADE,
    platform TEXT NOT NULL, -- JSON: [[[processor, count], ...], step]
    used_at REAL NOT NULL,
    PRIMARY KEY (app, platform)
);
