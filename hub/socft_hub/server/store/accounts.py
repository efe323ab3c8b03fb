"""Users, their tokens and their browsers' sessions. Only hashes of the secrets are kept."""

import hashlib
import re
import secrets
import sqlite3
import time
from typing import NamedTuple

from socft_hub.errors import HubError
from socft_hub.server.store.database import Database

BASELINE_OWNER = "socft"
# The baselines' owner, and every word that starts a route.
RESERVED = {BASELINE_OWNER, "api", "datasets", "models", "spaces", "static", "jobs", "lfs", "xet"}
USER = re.compile(r"[A-Za-z0-9]+(?:[._-][A-Za-z0-9]+)*")
NAME_RULE = (
    "Use up to 40 ASCII letters and digits, with single dots, hyphens or underscores between them, "
    f"and none of: {', '.join(sorted(RESERVED))}."
)
SESSION_S = 7 * 24 * 3600


class Caller(NamedTuple):
    user: str
    role: str  # "read" or "write"
    token_id: str


def is_user_name(name: str) -> bool:
    return bool(USER.fullmatch(name)) and len(name) <= 40 and name.lower() not in RESERVED


def _hashed(secret: str) -> str:
    # Secrets are 256 random bits, so there is nothing for a slow hash or a salt to protect.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Accounts:
    def __init__(self, database: Database) -> None:
        self._database = database

    def issue(self, user: str, role: str = "write") -> str:
        """A new token, and its user if that is new too. The token cannot be read back."""
        if not is_user_name(user):
            raise HubError(f"'{user}' cannot be a user's name. {NAME_RULE}")
        token_id = secrets.token_hex(4)
        token = f"socft_{token_id}_{secrets.token_hex(32)}"
        with self._database.transaction():
            if self._database.row("SELECT 1 FROM organisations WHERE name = ?", user):
                raise HubError(
                    f"'{user}' is an organisation, and tokens are for users. Name one of its members."
                )
            self._database.change("INSERT OR IGNORE INTO users VALUES (?)", user)
            self._database.change(
                "INSERT INTO tokens SELECT ?, ?, name, ?, ? FROM users WHERE name = ?",
                *(token_id, _hashed(token), role, time.time(), user),
            )
        return token

    def revoke(self, token_or_id: str) -> None:
        statement = "DELETE FROM tokens WHERE id = ? OR sha256 = ?"
        if not self._database.change(statement, token_or_id, _hashed(token_or_id)):
            raise HubError("This hub has no such token. `socft serve --tokens` lists their ids.")

    def tokens(self) -> list[sqlite3.Row]:
        return self._database.rows("SELECT id, user, role, created FROM tokens ORDER BY user, created")

    def has_users(self) -> bool:
        return self._database.row("SELECT 1 FROM users") is not None

    def by_token(self, token: str) -> Caller | None:
        return self._caller("sha256 = ?", _hashed(token))

    def by_token_id(self, token_id: str) -> Caller | None:
        return self._caller("id = ?", token_id)

    def by_session(self, session: str) -> Caller | None:
        live = "id = (SELECT token FROM sessions WHERE sha256 = ? AND expires > ?)"
        return self._caller(live, _hashed(session), time.time())

    def open_session(self, caller: Caller) -> str:
        session, now = secrets.token_hex(32), time.time()
        with self._database.transaction():
            self._database.change("DELETE FROM sessions WHERE expires < ?", now)
            self._database.change(
                "INSERT INTO sessions VALUES (?, ?, ?)", _hashed(session), caller.token_id, now + SESSION_S
            )
        return session

    def close_session(self, session: str) -> None:
        self._database.change("DELETE FROM sessions WHERE sha256 = ?", _hashed(session))

    def _caller(self, condition: str, *values: object) -> Caller | None:
        row = self._database.row(f"SELECT user, role, id FROM tokens WHERE {condition}", *values)
        return Caller(*row) if row else None
