"""Signed, short-lived leave to upload to one repo. LFS and Xet clients send no token with their content."""

import hmac
import secrets
import time

from socft_hub.server.refusal import Refusal
from socft_hub.server.store import Store
from socft_hub.server.store.accounts import Caller

LIFE_S = 3600


class Grants:
    """The key lives in memory only, so a restart ends every grant."""

    def __init__(self, store: Store) -> None:
        self._store, self._key = store, secrets.token_bytes(32)

    def issue(self, caller: Caller, repo: int, purpose: str) -> tuple[str, int]:
        """A grant, and when it expires."""
        expires = int(time.time()) + LIFE_S
        claim = f"{caller.token_id}.{repo}.{expires}"
        return f"{claim}.{self.sign(f'{claim} {purpose}')}", expires

    def repo_of(self, grant: str, purpose: str) -> int:
        claim, _, signature = grant.rpartition(".")
        if hmac.compare_digest(signature.encode(), self.sign(f"{claim} {purpose}").encode()):
            token_id, repo, expires = claim.split(".")
            if int(expires) > time.time() and self._still_writes(token_id, int(repo)):
                return int(repo)
        raise Refusal(401, "This upload is not allowed, or no longer. Push again.")

    def _still_writes(self, token_id: str, repo: int) -> bool:
        caller, owner = self._store.accounts.by_token_id(token_id), self._store.repos.owner_of(repo)
        return bool(caller and owner and self._store.organisations.owner_for(caller.user, owner, "write"))

    def sign(self, text: str) -> str:
        return hmac.new(self._key, text.encode(), "sha256").hexdigest()[:40]
