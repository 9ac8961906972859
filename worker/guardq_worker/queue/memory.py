"""The memory of conversations, in Redis."""

from guardq_worker.queue.broker import Broker


class RedisMemoryStore:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker
