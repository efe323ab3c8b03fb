"""Organisations and their members. Nothing here is cached, so a change holds from the next request."""

from typing import Literal

from socft_hub.server.refusal import Refusal
from socft_hub.server.store.accounts import NAME_RULE, is_user_name
from socft_hub.server.store.database import Database

Role = Literal["read", "write", "admin"]
ROLES: tuple[Role, ...] = ("read", "write", "admin")


class Organisations:
    def __init__(self, database: Database) -> None:
        self._database = database

    def of(self, user: str) -> dict[str, Role]:
        query = "SELECT organisation, role FROM members WHERE user = ? ORDER BY organisation"
        return {row["organisation"]: row["role"] for row in self._database.rows(query, user)}

    def owners_for(self, user: str, least: Role) -> list[str]:
        """The names under which a user has this role or a higher one. The first is their own."""
        enough = ROLES[ROLES.index(least) :]
        return [user, *(name for name, role in self.of(user).items() if role in enough)]

    def owner_for(self, user: str, owner: str, least: Role) -> str | None:
        """`owner` as it is spelt here, if the user has this role there."""
        return next((name for name in self.owners_for(user, least) if name.lower() == owner.lower()), None)

    def writable_owner(self, user: str, owner: str) -> str:
        """The refusal does not tell an outsider whether `owner` exists."""
        if found := self.owner_for(user, owner, "write"):
            return found
        places = " or ".join(f"{name}/" for name in self.owners_for(user, "write"))
        raise Refusal(403, f"Your token is {user}'s, and writes only under {places}.")

    def members(self, organisation: str) -> dict[str, Role]:
        query = "SELECT user, role FROM members WHERE organisation = ? ORDER BY user"
        return {row["user"]: row["role"] for row in self._database.rows(query, organisation)}

    def create(self, name: str, admin: str) -> None:
        if not is_user_name(name):
            raise Refusal(400, f"'{name}' cannot be an organisation's name. {NAME_RULE}")
        with self._database.transaction():
            if self._spelling("users", name) or self._spelling("organisations", name):
                raise Refusal(409, f"The name '{name}' is taken. Choose another.")
            self._database.change("INSERT INTO organisations VALUES (?)", name)
            self.set_role(name, admin, "admin")

    def set_role(self, organisation: str, user: str, role: Role | None) -> None:
        """Add a member, change their role, or with None remove them."""
        with self._database.transaction():
            if not (name := self._spelling("organisations", organisation)):
                raise Refusal(404, f"There is no organisation '{organisation}'.")
            if not (member := self._spelling("users", user)):
                raise Refusal(
                    404, f"There is no user '{user}'. Whoever runs the hub makes one, with a token."
                )
            self._database.change("DELETE FROM members WHERE user = ? AND organisation = ?", member, name)
            if role:
                self._database.change("INSERT INTO members VALUES (?, ?, ?)", member, name, role)
            if "admin" not in self.members(name).values():
                raise Refusal(409, f"{name} needs an admin. Make another member one first.")

    def delete(self, name: str) -> None:
        with self._database.transaction():
            if self._database.row("SELECT 1 FROM repos WHERE owner = ?", name):
                raise Refusal(409, f"{name} still has repos. Move or delete them first.")
            self._database.change("DELETE FROM organisations WHERE name = ?", name)

    def _spelling(self, table: str, name: str) -> str | None:
        row = self._database.row(f"SELECT name FROM {table} WHERE name = ?", name)
        return row[0] if row else None
