"""Shipped baselines, the Hub client and the hub server."""

from typing import TYPE_CHECKING, Any

from socft_hub.errors import HubError
from socft_hub.finding import resolve
from socft_hub.names import Resolved, shipped_names

if TYPE_CHECKING:
    from socft_hub.publishing import Pushed, check_push, push

__all__ = ["HubError", "Pushed", "Resolved", "check_push", "push", "resolve", "shipped_names"]


def __getattr__(name: str) -> Any:
    # huggingface_hub takes half a second to import, which a local prediction should not pay.
    if name not in __all__:
        raise AttributeError(f"module 'socft_hub' has no attribute '{name}'")
    from socft_hub import publishing

    return getattr(publishing, name)
