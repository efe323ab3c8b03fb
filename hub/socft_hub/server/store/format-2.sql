-- From format 1 to format 2. It only adds tables, so a hub of format 1 that is still running is not upset.

-- An organisation's name is never also a user's.
CREATE TABLE organisations (name TEXT PRIMARY KEY COLLATE NOCASE);

CREATE TABLE members (
    user TEXT NOT NULL COLLATE NOCASE REFERENCES users,
    organisation TEXT NOT NULL COLLATE NOCASE REFERENCES organisations ON DELETE CASCADE,
    role TEXT NOT NULL CHECK (role IN ('read', 'write', 'admin')),
    PRIMARY KEY (user, organisation)
) WITHOUT ROWID;

-- Who made each commit. In format 1, only a repo's owner could.
CREATE TABLE authors (
    commit_id TEXT PRIMARY KEY REFERENCES commits ON DELETE CASCADE,
    user TEXT NOT NULL
) WITHOUT ROWID;
INSERT INTO authors SELECT id, owner FROM commits JOIN repos ON number = repo;
