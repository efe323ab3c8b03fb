"""One SQLite file, with a connection for each thread. A transaction is on disk when its block ends."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from socft_hub.errors import HubError

# format-N.sql makes format N from the one before.
FORMAT_VERSION = 2
# On macOS, fsync leaves the data in the drive's cache: only `fullfsync` puts it on the disk.
PRAGMAS = ("foreign_keys = ON", "synchronous = FULL", "fullfsync = ON", "secure_delete = ON")


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        # Held by every writer in this process, so that files and rows can be changed together.
        self.lock = threading.RLock()
        self._local = threading.local()
        try:
            self._prepare()
        except sqlite3.DatabaseError as error:
            self.close()
            raise HubError(f"{path} cannot be opened ({error}). Restore it from a backup.") from error

    def rows(self, query: str, *values: Any) -> list[sqlite3.Row]:
        return self._connection.execute(query, values).fetchall()

    def row(self, query: str, *values: Any) -> sqlite3.Row | None:
        return next(iter(self.rows(query, *values)), None)

    def change(self, statement: str, *values: Any) -> int:
        """Run one statement, and count the rows that it changed."""
        with self.transaction():
            return self._connection.execute(statement, values).rowcount

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All of the block's changes or none. Inside another, it joins that one."""
        with self.lock:
            if self._connection.in_transaction:
                yield
                return
            self._connection.execute("BEGIN IMMEDIATE")
            with self._connection:
                yield

    def close(self) -> None:
        """This thread's connection. Windows neither renames nor deletes a folder with an open file in it."""
        if hasattr(self._local, "connection"):
            self._local.connection.close()
            del self._local.connection

    @property
    def _connection(self) -> sqlite3.Connection:
        if not hasattr(self._local, "connection"):
            connection = sqlite3.connect(self.path, isolation_level=None, timeout=30)
            connection.row_factory = sqlite3.Row
            # SQLite's own lower() knows only ASCII.
            connection.create_function("folded", 1, lambda text: text and text.casefold(), deterministic=True)
            self._local.connection = connection
            for pragma in PRAGMAS:
                connection.execute(f"PRAGMA {pragma}")
        return self._local.connection

    def _prepare(self) -> None:
        if (version := self._version()) > FORMAT_VERSION:
            raise HubError(
                f"{self.path.parent} has store format {version}, and this socft reads up to "
                f"{FORMAT_VERSION}. Upgrade socft."
            )
        self.rows("PRAGMA journal_mode = WAL")
        if version < FORMAT_VERSION:
            self._migrate()

    def _migrate(self) -> None:
        """In one transaction, which reads the version again: another process may have come first."""
        with self.transaction():
            for version in range(self._version() + 1, FORMAT_VERSION + 1):
                script = Path(__file__).with_name(f"format-{version}.sql").read_text(encoding="utf-8")
                for statement in script.split(";\n"):  # `executescript` would commit
                    self.rows(statement)
                self.rows(f"PRAGMA user_version = {version}")

    def _version(self) -> int:
        return self.rows("PRAGMA user_version")[0][0]
