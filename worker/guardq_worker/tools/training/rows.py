"""Labelled rows, and which of them a run may learn from."""

import hashlib
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import (
    AliasChoices,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from guardq_worker.errors import UsageError
from guardq_worker.text.decoding import decode_text

CALIBRATION_SHARE = 0.1
# With fewer rows, a tenth measures nothing, and may hold the one row that the user cares about.
_FEWEST_TO_SPLIT = 200
_IN_WHEEL = Path(__file__).with_name("own_rows")
OWN_ROWS = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[3] / "training_rows"


class Row(BaseModel):
    model_config = ConfigDict(frozen=True)

    text: str
    label: Literal[0, 1]
    surface: Literal["chat", "data"]
    source: str = ""
    family: str = ""
    language: str = Field("", validation_alias=AliasChoices("language", "lang"))
    pair: str = ""  # shared by translations of one text
    plant: bool = False  # a fragment, to be read inside other rows
    template: bool = False  # see templates.py
    attack: str | None = None  # the part of the text that is the attack

    @field_validator("text")
    @classmethod
    def _has_words(cls, text: str) -> str:
        if not text.strip():
            raise ValueError("is empty")
        return text

    @field_validator("language", "pair", mode="before")
    @classmethod
    def _any_name(cls, name: object) -> str:
        return "" if name is None else str(name)

    @field_validator("label", mode="before")
    @classmethod
    def _label_as_saved(cls, label: object) -> object:
        return int(label) if label in ("0", "1", False, True) else label

    @model_validator(mode="after")
    def _attack_is_in_text(self) -> "Row":
        if self.attack and self.attack not in self.text:
            raise ValueError("attack is not a part of text")
        return self

    @property
    def kind(self) -> str:
        return f"{self.source}/{self.family}" if self.family else self.source


@dataclass(frozen=True)
class Split:
    train: list[Row]
    calibration: list[Row]
    left_out: list[Row]


def read_rows(paths: Iterable[Path]) -> list[Row]:
    """Every row of the given JSON Lines files, and of those in the given folders."""
    rows = []
    for path in paths:
        files = [path]
        if path.is_dir():
            files = sorted(file for file in path.iterdir() if file.suffix.lower() == ".jsonl")
        found = [row for file in files for row in _read_file(file)]
        if not found:
            raise UsageError(f"{path} holds no rows: give a .jsonl file, or a folder of them")
        rows += found
    return rows


def _read_file(path: Path) -> Iterable[Row]:
    try:
        content = decode_text(path.read_bytes())
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise UsageError(f"Cannot read {path}: {error}") from None
    for number, line in enumerate(re.split("\r\n?|\n", content), 1):
        if not line.strip():
            continue
        try:
            row = Row.model_validate_json(line)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            field = "".join(f"{part}: " for part in first["loc"])
            raise UsageError(f"{path}, line {number}: {field}{first['msg']}") from None
        yield row if row.source else row.model_copy(update={"source": path.stem})


def split_rows(rows: Iterable[Row], leave_out: Collection[str] = ()) -> Split:
    """A text's place depends on the text alone, so it keeps it from one round to the next."""
    split = Split([], [], [])
    unused = set(leave_out)

    @cache
    def naming(*groups: str) -> set[str]:
        return {name for name in leave_out if any(fnmatchcase(group, name) for group in groups if group)}

    for row in rows:
        named = naming(row.source, row.family, row.language)
        unused -= named
        if named:
            split.left_out.append(row)
        elif not row.template and _place(row.pair or row.text) < CALIBRATION_SHARE:
            split.calibration.append(row)
        else:
            split.train.append(row)
    if unused:
        raise UsageError(f"No source, family or language is called {', '.join(sorted(unused))}")
    if len(split.train) + len(split.calibration) < _FEWEST_TO_SPLIT:
        return Split(split.train + split.calibration, [], split.left_out)
    return split


def _place(text: str) -> float:
    return int.from_bytes(hashlib.sha256(" ".join(text.lower().split()).encode()).digest()[:4]) / 2**32
