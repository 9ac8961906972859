"""Cursors and request states: values that a host only hands back, and that no cut would leave usable."""

from collections import OrderedDict
from typing import Any

from mcp.types import JSONRPCRequest

from guardq_worker.mcp.checker import Checker
from guardq_worker.mcp.replies import own_id
from guardq_worker.mcp.strings import strings_of

_IN_RESULTS = ("nextCursor", "requestState")
_IN_REQUESTS = ("cursor", "requestState")
_MOST_KEPT = 1000


class Tokens:
    """One that does not pass stays here, and the host gets a stand-in. So a false alarm costs no page."""

    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        self._kept: OrderedDict[str, str] = OrderedDict()

    async def split(self, result: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        """The rest of a result, and its tokens as the host may have them."""
        tokens = {key: result[key] for key in _IN_RESULTS if isinstance(result.get(key), str)}
        rest = {key: it for key, it in result.items() if key not in tokens}
        return rest, {key: await self._for_host(token) for key, token in tokens.items()}

    def restored(self, request: JSONRPCRequest) -> JSONRPCRequest:
        params = request.params or {}
        real = {key: self._kept[it] for key in _IN_REQUESTS if (it := str(params.get(key))) in self._kept}
        return request.model_copy(update={"params": params | real}) if real else request

    async def _for_host(self, token: str) -> str:
        if not (strings_of(token) and (await self._checker.whole([token])).blocked):
            return token
        self._kept[stand_in := own_id()] = token
        if len(self._kept) > _MOST_KEPT:
            self._kept.popitem(last=False)
        return stand_in
