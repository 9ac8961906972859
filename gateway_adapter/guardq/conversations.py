"""The adapter's side of the `flow` guard: where each conversation's memory is, and what it should hold."""

import hmac
import os
import threading
from collections import OrderedDict

from guardq.request import Memory, Request

MOST_CONVERSATIONS = 100_000
# More texts than any memory has, so the gap shows even if other processes add texts of their own.
_SOME_LOST = 2**40
_FILTER_BITS = 2**26
_EVICTIONS_A_FILTER = 1_000_000  # at which it takes 1 in 100,000 new conversations for an old one

_lock = threading.Lock()


def _renew_lock() -> None:
    """A thread that held it at the fork does not exist in the child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def is_call(payload: object) -> bool:
    """Any other payload is text for `flow` to remember."""
    return isinstance(payload, dict) and "toolName" in payload and "result" not in payload


class Conversations:
    """A count is the least that the memory should hold, so processes that share a secret need not agree."""

    def __init__(self, secret: str | None = None) -> None:
        if secret is not None and len(secret) < 16:
            raise ValueError("A flow secret is at least 16 characters long.")
        self._secret = os.urandom(32) if secret is None else secret.encode(errors="surrogatepass")
        self._texts: OrderedDict[str, int] = OrderedDict()
        self._evicted = _Evicted()

    def memory_of(self, session_id: str) -> Memory:
        key = hmac.new(self._secret, session_id.encode(errors="surrogatepass"), "sha256").hexdigest()
        with _lock:
            return Memory(key=key, texts=self._count_of(key))

    def count(self, request: Request, *, taken: bool = True) -> None:
        """Called when a request has ended. `taken` is false if the fleet may not have noted its text."""
        if request.memory and not is_call(request.payload):
            key = request.memory.key
            with _lock:
                self._texts[key] = self._count_of(key) + 1 if taken else _SOME_LOST
                self._texts.move_to_end(key)
                if len(self._texts) > MOST_CONVERSATIONS:
                    self._evicted.add(self._texts.popitem(last=False)[0])

    def _count_of(self, key: str) -> int:
        return self._texts.get(key) or int(key in self._evicted)


class _Evicted:
    """Conversations whose count was dropped, but which should have a memory. Two Bloom filters of 8 MB."""

    def __init__(self) -> None:
        self._filters: list[bytearray] = []
        self._added = 0

    def add(self, key: str) -> None:
        if self._added % _EVICTIONS_A_FILTER == 0:
            self._filters = [bytearray(_FILTER_BITS // 8), *self._filters[:1]]
        self._added += 1
        for byte, bit in _bits(key):
            self._filters[0][byte] |= 1 << bit

    def __contains__(self, key: str) -> bool:
        return any(all(each[byte] >> bit & 1 for byte, bit in _bits(key)) for each in self._filters)


def _bits(key: str) -> list[tuple[int, int]]:
    return [divmod(int(key[at : at + 8], 16) % _FILTER_BITS, 8) for at in range(0, 32, 8)]
