-- Format 1 of a hub's database. Times are Unix seconds.

CREATE TABLE users (name TEXT PRIMARY KEY COLLATE NOCASE);

CREATE TABLE tokens (
    id TEXT PRIMARY KEY,
    sha256 TEXT NOT NULL UNIQUE,
    user TEXT NOT NULL REFERENCES users,
    role TEXT NOT NULL,
    created REAL NOT NULL
);

CREATE TABLE sessions (
    sha256 TEXT PRIMARY KEY,
    token TEXT NOT NULL REFERENCES tokens ON DELETE CASCADE,
    expires REAL NOT NULL
);

-- AUTOINCREMENT, so that a grant or a job for a deleted repo can never reach a later one.
CREATE TABLE repos (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    owner TEXT NOT NULL COLLATE NOCASE,
    name TEXT NOT NULL COLLATE NOCASE,
    private INTEGER NOT NULL,
    created REAL NOT NULL,
    UNIQUE (kind, owner, name)
);

-- The content that each repo may use. Files on disk are shared, but knowing a hash grants nothing.
CREATE TABLE blobs (
    repo INTEGER NOT NULL REFERENCES repos ON DELETE CASCADE,
    sha256 TEXT NOT NULL,
    size INTEGER NOT NULL,
    git_hash TEXT NOT NULL,
    PRIMARY KEY (repo, sha256)
) WITHOUT ROWID;
CREATE INDEX blobs_by_hash ON blobs (sha256);

-- tags, facts and card are JSON, derived from the commit's files.
CREATE TABLE commits (
    id TEXT PRIMARY KEY,
    repo INTEGER NOT NULL REFERENCES repos ON DELETE CASCADE,
    parent TEXT,
    title TEXT NOT NULL,
    created REAL NOT NULL,
    weights_sha256 TEXT,
    parent_weights_sha256 TEXT,
    tags TEXT NOT NULL,
    facts TEXT NOT NULL,
    description TEXT NOT NULL,
    card TEXT NOT NULL
);
CREATE INDEX commits_by_repo ON commits (repo);
CREATE INDEX commits_by_weights ON commits (weights_sha256);
CREATE INDEX commits_by_parent_weights ON commits (parent_weights_sha256);

-- Every file of every commit.
CREATE TABLE files (
    commit_id TEXT NOT NULL REFERENCES commits ON DELETE CASCADE,
    path TEXT NOT NULL,
    sha256 TEXT NOT NULL,
    lfs INTEGER NOT NULL,
    PRIMARY KEY (commit_id, path)
) WITHOUT ROWID;

CREATE TABLE refs (
    repo INTEGER NOT NULL REFERENCES repos ON DELETE CASCADE,
    name TEXT NOT NULL,
    kind TEXT NOT NULL,
    commit_id TEXT NOT NULL,
    PRIMARY KEY (repo, name)
) WITHOUT ROWID;

-- request is JSON.
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    owner TEXT NOT NULL REFERENCES users,
    request TEXT NOT NULL,
    state TEXT NOT NULL,
    created REAL NOT NULL,
    started REAL,
    finished REAL,
    interruptions INTEGER NOT NULL DEFAULT 0,
    output TEXT NOT NULL DEFAULT '',
    error TEXT,
    revision TEXT
);
CREATE INDEX jobs_by_state ON jobs (state, created);
CREATE INDEX jobs_by_owner ON jobs (owner, created);
