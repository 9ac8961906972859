"""`guardq serve`."""

import logging
import signal
from contextlib import ExitStack
from typing import Annotated

import typer
from pydantic import SecretStr

from guardq.address import redacted
from guardq.messages import unjudged_roles
from guardq.policy import MAX_TIMEOUT_MS
from guardq.verdict import Guard
from guardq_worker.cli import options
from guardq_worker.cli.connect import choose_fleet
from guardq_worker.errors import UsageError
from guardq_worker.http.checker import DEFAULT_BODY_MB, ServeOptions
from guardq_worker.launch.local import local_fleet
from guardq_worker.logs import configure_logs, event
from guardq_worker.settings import load_settings


def serve(
    host: Annotated[
        str, typer.Option("--host", metavar="ADDRESS", help="Any but loopback needs GUARDQ_API_KEY.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option("--port", metavar="P", min=0, max=65535, help="0 takes any free port.")
    ] = 8000,
    guard: Annotated[
        list[Guard] | None,
        typer.Option("--guard", help="A guard that /readyz needs. By default, channel and web."),
    ] = None,
    block_threshold: Annotated[
        float | None,
        typer.Option("--block-threshold", metavar="T", min=0, max=1, help="Blocks chat. Default 0.8."),
    ] = None,
    sensitivity: Annotated[
        float | None,
        typer.Option(
            "--sensitivity", metavar="T", min=0, max=1, help="Blocks pages and tool results. Default 0.5."
        ),
    ] = None,
    redact: Annotated[
        bool, typer.Option("--redact", help="Cut an attack out, and deliver the rest.")
    ] = False,
    redact_threshold: Annotated[
        float | None,
        typer.Option("--redact-threshold", metavar="T", min=0, max=1, help="With --redact, cuts from T up."),
    ] = None,
    reply: Annotated[
        bool, typer.Option("--reply", help="Put LiteLLM's responses through the reply guard too.")
    ] = False,
    rewrite_responses: Annotated[
        bool,
        typer.Option(
            "--rewrite-responses",
            help="Cut LiteLLM's responses, not block them. Unsafe if LiteLLM streams them unchanged.",
        ),
    ] = False,
    skip_role: Annotated[
        list[str] | None,
        typer.Option(
            "--skip-role", metavar="ROLE", help="Leave `user` or `tool` messages unjudged on LiteLLM's route."
        ),
    ] = None,
    timeout_ms: Annotated[
        int | None,
        typer.Option("--timeout-ms", metavar="N", min=1, max=MAX_TIMEOUT_MS, help="A request's deadline."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option("--allow-host", metavar="HOST", help="A host that callers may put in allowedHosts."),
    ] = None,
    allow_files: Annotated[
        bool,
        typer.Option("--allow-files", help="Let callers use the file guard and configPath, on this machine."),
    ] = False,
    max_body_mb: Annotated[
        int, typer.Option("--max-body-mb", metavar="N", min=1, help="The largest request.")
    ] = DEFAULT_BODY_MB,
    model: options.Model = None,
    workers: options.Workers = None,
    redis: options.Redis = None,
    namespace: options.Namespace = None,
    config: options.Config = None,
) -> None:
    """Serve the guards over HTTP, with metrics and a dashboard.

    With no Redis address, it starts an embedded server and a worker of its own.
    """
    from guardq_worker.http.app import make_app
    from guardq_worker.http.server import Server, listen, url_of

    try:
        unjudged_roles(skip_role or ())
    except ValueError as error:
        raise UsageError(f"--skip-role: {error}") from None
    settings = load_settings(
        config, redis_url=redis, guards=guard, model=model, workers=workers, namespace=namespace
    )
    settings = choose_fleet(settings, redis_flag=redis, model_flag=model)
    needed = settings.guards or ServeOptions.needed_guards
    if reply and Guard.REPLY not in needed:
        needed += (Guard.REPLY,)
        settings = settings.model_copy(update={"guards": settings.guards and needed})
    configure_logs(settings.log_format, settings.log_level)
    options = ServeOptions(
        api_key=(settings.api_key and settings.api_key.get_secret_value().strip()) or None,
        max_body_bytes=max_body_mb * 1_000_000,
        timeout_ms=timeout_ms,
        block_threshold=block_threshold,
        sensitivity=sensitivity,
        redact=redact,
        redact_threshold=redact_threshold,
        reply=reply,
        rewrite_responses=rewrite_responses,
        skip_roles=tuple(skip_role or ()),
        allowed_hosts=tuple(allow_host or ()),
        allow_files=allow_files,
        needed_guards=needed,
    )
    with ExitStack() as stack:
        listener = stack.enter_context(listen(host, port, has_key=bool(options.api_key)))
        fleet = redacted(settings.address())
        if not settings.redis_url:
            url = stack.enter_context(local_fleet(settings)).url
            settings = settings.model_copy(update={"redis_url": SecretStr(url), "redis_password": None})
            fleet = "a fleet of its own"
        ready = f"Serving on {url_of(listener)} for {fleet}."
        # Uvicorn finishes its requests and then raises the signal again. By then it means a clean stop.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _stop)
        Server(make_app(settings, options), lambda: event(logging.INFO, "ready", ready)).run([listener])


def _stop(*_: object) -> None:
    raise SystemExit(0)
