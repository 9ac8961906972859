"""`guardq up` and `guardq worker`."""

from typing import Annotated

import typer

from guardq.verdict import Guard
from guardq_worker.cli import options
from guardq_worker.errors import UsageError
from guardq_worker.launch.local import local_fleet
from guardq_worker.launch.supervisor import Supervisor
from guardq_worker.logs import configure_logs
from guardq_worker.settings import load_settings
from guardq_worker.worker.signals import stop_on_signals


def up(
    model: options.Model = None,
    workers: options.Workers = None,
    port: Annotated[
        int, typer.Option("--port", metavar="P", min=1, max=65535, help="The server's port.")
    ] = 6379,
    threads: options.Threads = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Run an embedded Valkey or Redis on loopback, and workers for every guard that can run.

    The content guard stays on OpenRouter, and runs only if OPENROUTER_API_KEY is set.
    """
    settings = load_settings(config, model=model, workers=workers, threads=threads, namespace=namespace)
    if not (settings.model or "").startswith("openrouter"):
        settings = settings.model_copy(update={"models": {Guard.CONTENT: "openrouter", **settings.models}})
    configure_logs(settings.log_format, settings.log_level)
    with local_fleet(settings, port) as fleet:
        stop = stop_on_signals()
        print(f"guardq is ready at {fleet.url}, serving {', '.join(settings.served_guards())}.", flush=True)
        print(f'Try: guardq scan --redis {fleet.url} "some text". Ctrl-C stops it.', flush=True)
        stop.wait()


def worker(
    redis: options.Redis = None,
    guard: Annotated[
        list[Guard] | None,
        typer.Option(
            "--guard", help="A guard to serve; repeat it for more. By default, every one that can run."
        ),
    ] = None,
    model: options.Model = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Join a fleet as a worker. SIGTERM or Ctrl-C finishes the jobs in hand first."""
    settings = load_settings(
        config,
        redis_url=redis,
        guards=guard,
        model=model,
        workers=workers,
        threads=threads,
        namespace=namespace,
    )
    if not settings.redis_url:
        raise UsageError("Give --redis URL or set GUARDQ_REDIS_URL. `guardq up` brings a server of its own.")
    configure_logs(settings.log_format, settings.log_level)
    if settings.workers:
        with Supervisor(settings):
            stop_on_signals().wait()
    else:
        from guardq_worker.worker.runtime import Runtime

        Runtime(settings).work(stop_on_signals())
