"""The adapter's side of the `flow` guard: where each conversation's memory is, and what it should hold."""

import hmac
import os
import threading
from collections import OrderedDict

from guardq.request import Memory, Request

MOST_CONVERSATIONS = 100_000


def is_call(payload: object) -> bool:
    """Any other payload is text for `flow` to remember."""
    return isinstance(payload, dict) and "toolName" in payload and "result" not in payload


class Conversations:
    def __init__(self, secret: str | None = None) -> None:
        if secret is not None and len(secret) < 16:
            raise ValueError("A flow secret is at least 16 characters long.")
        self._secret = os.urandom(32) if secret is None else secret.encode()
        self._lock = threading.Lock()
        self._texts: OrderedDict[str, int] = OrderedDict()

    def memory_of(self, session_id: str) -> Memory:
        key = hmac.new(self._secret, session_id.encode(errors="surrogatepass"), "sha256").hexdigest()
        return Memory(key=key, texts=self._texts.get(key, 0))

    def count(self, request: Request) -> None:
        """A text that the fleet failed to take counts too, so that the gap shows."""
        if request.memory and not is_call(request.payload):
            key = request.memory.key
            with self._lock:
                self._texts[key] = self._texts.pop(key, 0) + 1
                if len(self._texts) > MOST_CONVERSATIONS:
                    self._texts.popitem(last=False)
