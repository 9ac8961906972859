"""Showing the user the descriptions that are held, and taking their answer."""

import json
import sys
from collections.abc import Iterator
from difflib import unified_diff
from pathlib import Path
from typing import Any

from guardq_worker.errors import SetupError
from guardq_worker.mcp.pins import Pins
from guardq_worker.text.terminal import printable


def review(folder: Path) -> bool:
    """Whether nothing is held afterwards. Without a terminal it only shows, as an agent's shell has none."""
    at_terminal = sys.stdin.isatty() and sys.stdout.isatty()
    shown = left = 0
    for path in sorted(folder.glob("*.json")):
        pins = Pins(path)
        try:
            record = pins.read()
        except SetupError as error:  # the other servers can still be reviewed
            print("guardq:", printable(str(error)), file=sys.stderr)
            shown, left = shown + 1, left + 1
            continue
        for key, new in record.held.items():
            print(printable(f"{record.server}: {key}"))
            for line in _difference(record.pinned.get(key), new):
                print(" ", printable(line))
            shown += 1
            if at_terminal and _agrees():
                pins.accept(key, new)
                print("Accepted. The host sees it when it next lists, or reconnects to the server.\n")
            else:
                left += 1
                print("It stays held.\n")
    if not shown:
        print(printable(f"No change is held in {folder}."))
    elif not at_terminal:
        print("To accept a change, run `guardq mcp --review` yourself, in a terminal.")
    return not left


def _difference(old: Any, new: Any) -> Iterator[str]:
    lines = unified_diff(_lines(old), _lines(new), lineterm="", n=2)
    return (line for index, line in enumerate(lines) if index > 1 and not line.startswith("@@"))


def _lines(description: Any) -> list[str]:
    if isinstance(description, str):
        return description.split("\n")
    return json.dumps(description, indent=2, sort_keys=True, ensure_ascii=False).split("\n")


def _agrees() -> bool:
    try:
        return input("Accept this change? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False
