"""The fleet's worker, for `rq worker --worker-class guardq_worker.Worker`."""

import logging
import time
from typing import Any

from rq import SimpleWorker

from guardq.verdict import Guard
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.logs import configure_logs, event
from guardq_worker.settings import Settings, load_settings
from guardq_worker.worker.runtime import Runtime, default_name
from guardq_worker.worker.signals import stop_on_signals


class Worker(SimpleWorker):
    """RQ gives it its Redis, queues and name. All else comes from guardq's own settings.

    A queue is named `NAMESPACE:GUARD`. The batching loop stands in for RQ's, which takes one job at a time.
    """

    def __init__(self, queues: Any, name: str | None = None, *arguments: Any, **options: Any) -> None:
        # RQ's preparation is CLIENT SETNAME and CLIENT LIST, which a worker's Redis user may not send.
        super().__init__(queues, name or default_name(), *arguments, **{**options, "prepare_for_work": False})

    @property
    def connection_timeout(self) -> int:
        return 2  # RQ's seven minutes would hide a half-open connection

    def work(
        self,
        burst: bool = False,
        logging_level: str | None = None,
        *_: Any,
        max_jobs: int | None = None,
        max_idle_time: int | None = None,
        **__: Any,
    ) -> bool:
        """Whether it gave any verdict. A worker that cannot start says why, and exits as `guardq` would."""
        try:
            settings = self._settings(logging_level)
            configure_logs(settings.log_format, settings.log_level)
            runtime = Runtime(settings, self.connection, name=self.name)
            self._serve(runtime, burst, max_jobs, max_idle_time)
        except SetupError as error:
            event(logging.ERROR, "start_failed", str(error))
            raise SystemExit(2 if isinstance(error, UsageError) else 3) from None
        return runtime.verdicts_given > 0

    def _settings(self, logging_level: str | None) -> Settings:
        named = [name.partition(":")[::2] for name in self.queue_names()]
        if len({namespace for namespace, _ in named}) != 1 or any(
            guard not in list(Guard) for _, guard in named
        ):
            raise UsageError(
                f"Name queues of one namespace, such as guardq:command. The guards are {', '.join(Guard)}."
            )
        level = logging_level and logging_level.lower().replace("critical", "error")
        return load_settings(namespace=named[0][0], guards=[guard for _, guard in named], log_level=level)

    @staticmethod
    def _serve(runtime: Runtime, burst: bool, max_jobs: int | None, max_idle_time: int | None) -> None:
        stop = stop_on_signals()
        verdicts, active_at = 0, time.monotonic()

        def stop_if_done() -> None:
            nonlocal verdicts, active_at
            if runtime.verdicts_given != verdicts or not runtime.idle:
                verdicts, active_at = runtime.verdicts_given, time.monotonic()
            if (
                (max_jobs is not None and verdicts >= max_jobs)
                or (max_idle_time is not None and time.monotonic() - active_at >= max_idle_time)
                or (burst and not runtime.has_work())
            ):
                stop.set()

        runtime.work(stop, on_beat=stop_if_done)
