"""The flags that several commands share. None means "not given", so that variables and guardq.toml apply."""

from pathlib import Path
from typing import Annotated

import typer

Redis = Annotated[
    str | None,
    typer.Option("--redis", metavar="URL", help="The fleet's Redis, such as redis://localhost:6379."),
]
Namespace = Annotated[
    str | None, typer.Option("--namespace", metavar="NAME", help="Keeps apart fleets that share one Redis.")
]
Config = Annotated[
    Path | None, typer.Option("--config", metavar="PATH", help="A settings file, in place of ./guardq.toml.")
]
Model = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="M",
        help="The detector: deberta, mini, poly, openrouter, openrouter:SLUG, a folder or a hub id. "
        "Add +openrouter to a local one for a second opinion.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Run N worker processes, and replace any that dies."),
]
Threads = Annotated[
    int | None, typer.Option("--threads", metavar="N", help="CPU threads for each worker's model.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Agent = Annotated[str | None, typer.Option("--agent", metavar="ID", help="The calling agent.")]
Gateway = Annotated[str, typer.Option("--gateway", metavar="NAME", help="The gateway's name.")]
Sender = Annotated[str | None, typer.Option("--sender", metavar="CHANNEL:ID", help="Who wrote.")]
Owner = Annotated[bool, typer.Option("--owner", help="The sender is the owner.")]
