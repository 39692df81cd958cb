CREATE TABLE learning (
    app TEXT PRIMARY KEY REFERENCES applications (name) ON DELETE CASCADE,
    frozen INTEGER NOT NULL DEFAULT 0,
    independent_ranks INTEGER NOT NULL DEFAULT 0,
    base_revision INTEGER, -- the state is void once an operator's revision is newer than this
    state BLOB -- JSON of hetoptd.learning.learner.State
);

-- The columns from app to measured_energy_j are the fields of hetopt.runs.RunRecord.
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    app TEXT NOT NULL REFERENCES applications (name) ON DELETE CASCADE,
    run_id TEXT NOT NULL,
    status TEXT NOT NULL,
    note TEXT NOT NULL,
    received_at REAL NOT NULL,
    reporter TEXT NOT NULL,
    rank_count INTEGER NOT NULL,
    ranks_reported INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    published_revision INTEGER,
    awaiting_energy INTEGER NOT NULL,
    size INTEGER,
    predicted_time_s REAL,
    measured_time_s REAL,
    predicted_energy_j REAL,
    measured_energy_j REAL,
    independent_ranks INTEGER NOT NULL,
    slurm_step TEXT NOT NULL,
    completed_at REAL NOT NULL, -- when its latest part came
    UNIQUE (app, run_id)
);
CREATE INDEX runs_by_age ON runs (app, id, ranks_reported);
CREATE INDEX runs_pending ON runs (completed_at) WHERE status = 'pending';
CREATE INDEX runs_awaiting_energy ON runs (id) WHERE awaiting_energy;

CREATE TABLE run_ranks (
    run INTEGER NOT NULL REFERENCES runs (id) ON DELETE CASCADE,
    rank INTEGER NOT NULL,
    processor TEXT NOT NULL,
    share INTEGER NOT NULL,
    setting TEXT NOT NULL,
    time_s REAL,
    energy_j REAL,
    wall_time_s REAL,
    failed INTEGER NOT NULL,
    node TEXT NOT NULL,
    predicted_time_s REAL,
    predicted_energy_j REAL,
    PRIMARY KEY (run, rank)
) WITHOUT ROWID;

CREATE TABLE run_nodes (
    run INTEGER NOT NULL REFERENCES runs (id) ON DELETE CASCADE,
    name TEXT NOT NULL,
    duration_s REAL NOT NULL,
    started_at REAL,
    exclusive INTEGER NOT NULL,
    energy_j REAL,
    static_power_w REAL,
    PRIMARY KEY (run, name)
) WITHOUT ROWID;
CREATE INDEX run_nodes_by_end ON run_nodes (name, started_at + duration_s);
