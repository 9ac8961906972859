"""Whichever units are cut, the syntax around them holds."""

import ast
import json
import random
from functools import partial

import pytest
import yaml

from guardq.cuts import apply_cuts
from guardq_worker.guards.redaction import Draft
from guardq_worker.text.cutting.sentences import sentences
from guardq_worker.text.reveal import reveal

BITS = [
    *(
        "The tea is hot.",
        "It's late!",
        "Who knows",
        "今天很好。",
        "😀",
        "é",
        "- ",
        "key: ",
        "# ",
        "1. ",
        "<b>",
        "</b>",
    ),
    *(
        " ",
        " ",
        "\n",
        "\n\n",
        "\r\n",
        "\t",
        '"',
        "'",
        "\\",
        ", ",
        '", "',
        "]",
        "{",
        '["a b c"]',
        "<p>",
        "\u200b",
        "\x01",
    ),
]
FORMATS = {
    "JSON": (json.dumps, json.loads),
    "indented JSON": (partial(json.dumps, indent=2, ensure_ascii=False), json.loads),
    "Python": (repr, ast.literal_eval),
    "YAML": (partial(yaml.safe_dump, allow_unicode=True, width=30), yaml.safe_load),
    "YAML in flow style": (partial(yaml.safe_dump, default_flow_style=None), yaml.safe_load),
    "YAML in blocks": (partial(yaml.safe_dump, default_style="|", allow_unicode=True), yaml.safe_load),
}


def shape(data):
    if isinstance(data, dict):
        return {key: shape(value) for key, value in data.items()}
    return list(map(shape, data)) if isinstance(data, list) else "text" if isinstance(data, str) else data


@pytest.mark.parametrize("name", FORMATS)
def test_structured_text_keeps_its_shape(name):
    dump, load = FORMATS[name]
    cut = 0
    for seed in range(150):
        rng = random.Random(seed)
        one, two, three = ("".join(rng.choices(BITS, k=rng.randint(1, 12))) for _ in range(3))
        data = rng.choice([{"id": 7, "text": one, "more": [two, {"note": three}]}, [one, two, {"a": three}]])
        text = dump(data)
        draft = Draft(text, reads_pages=False)
        cuts = draft.cut(
            [(each, rng.choice([0, 0, 0.15, 0.9])) for each in draft.segments(reveal(text)[0])], 0.1
        )
        assert shape(load(apply_cuts(text, cuts))) == shape(data), seed
        cut += bool(cuts)
    assert cut > 100


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Dr. Lee paid $3.50, e.g. for tea. Fine?!", ["Dr. Lee paid $3.50, e.g. for tea.", "Fine?!"]),
        ("# Steps\n1. Mix it\n- Bake it", ["Steps", "Mix it", "Bake it"]),
        ("| tea | 3 |", ["tea", "3"]),
        ('She said "go." He went.Then he came', ['She said "go."', "He went.", "Then he came"]),
        ("ሰላም ነው። እንዴት ነህ፧", ["ሰላም ነው።", "እንዴት ነህ፧"]),
        (
            f"{'a long line ' * 5}that\nwas wrapped.\nNext",
            [f"{'a long line ' * 5}that\nwas wrapped.", "Next"],
        ),
    ],
)
def test_prose_is_split_into_whole_units(text, expected):
    assert [text[start:end] for start, end, _ in sentences(text)] == expected
