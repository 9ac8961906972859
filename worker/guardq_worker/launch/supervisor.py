"""Several worker processes, each replaced when it dies. Not forked: ONNX Runtime does not survive that."""

import json
import logging
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Self

from guardq.address import connect
from guardq_worker.errors import SetupError
from guardq_worker.logs import event
from guardq_worker.queue.broker import Broker
from guardq_worker.queue.keys import FleetKeys
from guardq_worker.queue.presence import Presence
from guardq_worker.settings import Settings
from guardq_worker.worker import process

_POLL_S = 0.05
_RETRY_FAILED_START_S = 2.0
_COVER_FOR_S = 30.0
_PING_EVERY_S = 3.0


class _Child:
    def __init__(self, settings: Settings) -> None:
        # -P: a file in the working folder must not shadow a module.
        command = [sys.executable, "-P", "-m", process.__name__]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8"
        )
        self.ready = False
        self.complaint = ""
        self.ended_at: float | None = None
        threading.Thread(target=self._converse, args=(settings,), daemon=True).start()

    def _converse(self, settings: Settings) -> None:
        assert self.process.stdin
        assert self.process.stdout
        with suppress(OSError), self.process.stdin, self.process.stdout:
            print(json.dumps(settings.revealed()), file=self.process.stdin, flush=True)
            for line in self.process.stdout:
                if line.strip() == process.READY:
                    self.ready = True
                else:
                    self.complaint += line
        self.process.wait()
        self.ended_at = time.monotonic()

    def cause_of_death(self) -> str:
        return self.complaint.strip() or f"A worker process ended with status {self.process.returncode}."


class Supervisor:
    """Entering starts the workers and waits for them, or raises SetupError. Leaving stops them."""

    def __init__(self, settings: Settings, *, finish_jobs: bool = True) -> None:
        self._settings = settings
        self._finish_jobs = finish_jobs
        self._children: list[_Child] = []
        self._stopping = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    @property
    def pids(self) -> list[int]:
        return [child.process.pid for child in self._children]

    def __enter__(self) -> Self:
        try:
            for _ in range(self._settings.workers or 1):
                self._children.append(_Child(self._settings))
            while not all(child.ready for child in self._children):
                for child in self._children:
                    if child.ended_at and not child.ready:
                        raise SetupError(child.cause_of_death())
                time.sleep(_POLL_S / 5)
        except BaseException:
            self._end_children(gently=False)
            raise
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        try:
            if self._finish_jobs:
                self._watcher.join()
                self._end_children(gently=True)
        finally:
            self._end_children(gently=False)

    def _end_children(self, *, gently: bool) -> None:
        for child in self._children:
            if gently:
                child.process.terminate()
            else:
                child.process.kill()
        for child in self._children:
            child.process.wait()

    def _watch(self) -> None:
        # Stays present while a worker is replaced, or a text that kills workers could buy a `no_worker` pass.
        broker = Broker(connect(self._settings.address()), FleetKeys(self._settings.namespace))
        channels = [broker.keys.presence(guard) for guard in self._settings.served_guards()]
        presence: Presence | None = None
        last_served = time.monotonic()
        while not self._stopping.is_set():
            now = time.monotonic()
            self._replace_the_dead(now)
            if any(child.ready and not child.ended_at for child in self._children):
                last_served = now
                presence = presence or Presence(broker, channels, ping_every_s=_PING_EVERY_S)
            elif presence and now - last_served > _COVER_FOR_S:
                presence.close()
                presence = None
            self._stopping.wait(_POLL_S)
        if presence:
            presence.close()

    def _replace_the_dead(self, now: float) -> None:
        for index, child in enumerate(self._children):
            if child.ended_at and (child.ready or now - child.ended_at > _RETRY_FAILED_START_S):
                if self._stopping.is_set():
                    return
                event(logging.WARNING, "worker_replaced", f"{child.cause_of_death()} Starting another.")
                self._children[index] = _Child(self._settings)
