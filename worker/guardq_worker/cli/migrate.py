"""`guardq migrate`."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from guardq_worker.text.terminal import printable


class Part(StrEnum):
    ENTRY = "entry"
    TOML = "toml"


def migrate(
    path: Annotated[
        Path, typer.Argument(envvar="OPENCLAW_CONFIG_PATH", help="An openclaw.json. It is only read.")
    ] = Path("~/.openclaw/openclaw.json"),
    only: Annotated[
        Part | None, typer.Option(help="Print just this part, ready to save. The notes go to standard error.")
    ] = None,
) -> None:
    """Print the plugin entry and the guardq.toml that replace the older guard plugins."""
    from guardq_worker.tools.migration.planner import plan_migration

    plan = plan_migration(path.expanduser() if path.parts[:1] == ("~",) else path)
    entry = json.dumps(plan.entry(), indent=2)
    notes = "\n".join(f"- {printable(note)}" for note in plan.notes)
    if only:
        print(entry if only is Part.ENTRY else plan.toml())
        print(notes, file=sys.stderr)
        return
    print(f'// For openclaw.json, inside plugins.entries\n"guardq": {entry}\n')
    print(f"# For the workers, as guardq.toml\n{plan.toml()}\n")
    print(f"Notes\n{notes}")
