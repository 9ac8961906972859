"""Calls that would accept a changed description for the user. They are refused whichever guards are on."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from guardq_worker.mcp.arguments import Kind, Use
from guardq_worker.mcp.pins import FOLDER_NAME

_REVIEW = re.compile(r"\bguardq.{0,400}--review\b")
_QUOTING = re.compile(r"""["'\\]""")
_PINS = re.compile(rf"state/+guardq\b|guardq/+{FOLDER_NAME}|(?:^|[/\s]){FOLDER_NAME}(?:/|$)", re.IGNORECASE)


def reaches_pins(uses: Sequence[Use], folder: Path) -> bool:
    pins = Path(os.path.realpath(folder))
    for kind, value in uses:
        if kind is Kind.URL:
            continue
        plain = _QUOTING.sub("", value)
        if _PINS.search(plain) or (kind is Kind.COMMAND and _REVIEW.search(plain)):
            return True
        if kind is not Kind.COMMAND and "\0" not in value:
            path = Path(os.path.realpath(os.path.expanduser(value)))  # noqa: PTH111
            if path.is_relative_to(pins) or (kind is Kind.DELETE and pins.is_relative_to(path)):
                return True
    return False
