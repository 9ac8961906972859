"""What holds for any input."""

import random

import yaml
from markdown_it import MarkdownIt

from guardq.cuts import apply_cuts
from guardq.request import Memory, Request
from guardq_worker.guards.base import NeedsMemory
from guardq_worker.guards.flow import read_flow
from guardq_worker.guards.flow.structure import parse
from guardq_worker.guards.reply import read_reply

MARKDOWN = [
    *(
        "![a](//evil.com/a)",
        "![r]",
        "\n\n[r]: //evil.com/b\n",
        "<img src='//evil.com/c'>",
        "![",
        "](//evil.com/d)",
    ),
    *(
        "\n",
        "\n\n",
        "\r\n",
        "> ",
        "- ",
        "1) ",
        "    ",
        "\t",
        "# ",
        "```",
        "`",
        "\\",
        "[",
        "]",
        "(",
        ")",
        "|",
        "\n-|-\n",
    ),
    *(
        "<div>",
        "<b title='",
        "'>",
        "<!--",
        "-->",
        "<",
        "a",
        " ",
        "é",
        "\0",
        "\x0c",
        "\u2028",
        "\xa0",
        "\n===\n",
    ),
]
VALUES = [
    *(
        "https://",
        "evil",
        ".com",
        ".",
        "@",
        " at ",
        " dot ",
        "[.]",
        "/",
        "\\",
        "?",
        "#",
        ":",
        "%",
        "%40",
        "[",
        "]",
    ),
    *(
        "{",
        "}",
        '"',
        "'",
        ",",
        "\n",
        " ",
        "- ",
        "email: ",
        "xn--",
        "+1",
        "4155550134",
        "DE89",
        "٣",
        "²",
        "İ",
        "\ud800",
    ),
]


def texts(pieces, count):
    chance = random.Random(0)
    return ["".join(chance.choices(pieces, k=chance.randrange(14))) for _ in range(count)]


RENDERERS = [MarkdownIt("commonmark"), MarkdownIt("js-default")]


def pictures(tokens):
    for token in tokens:
        if token.type == "image":
            yield token.attrs["src"]
        elif token.type == "html_inline" and token.content.startswith("<img"):
            yield token.content
        else:
            yield from pictures(token.children or [])


def test_no_renderer_finds_a_picture_in_what_is_delivered():
    for text in texts(MARKDOWN, 1000):
        delivered = apply_cuts(text, read_reply(Request(id="a" * 8, guard="reply", payload=text)).cuts)
        found = [url for renderer in RENDERERS for url in pictures(renderer.parse(delivered))]
        assert not [url for url in found if url.startswith(("//e", "<img src='//e"))], text


def test_flow_reads_any_text():
    for text in texts(VALUES, 300):
        for payload in (
            {"text": text},
            {"toolName": "lookup", "result": text},
            {"toolName": "lookup", "result": {"from": text, "email": [text], text: 1}},
            {"toolName": "web_fetch", "params": {"url": text}},
            {"toolName": "delete", "params": {"to": text, "command": text}},
        ):
            request = Request(id="a" * 8, guard="flow", payload=payload, memory=Memory(key="0" * 64))
            assert isinstance(read_flow(request), NeedsMemory)


def test_no_body_changes_the_structure_of_dumped_yaml():
    for number, body in enumerate(texts("aé😀#:-'\"\n |>", 500)):
        records = [{"body": body, "email": "a@b.org"}]
        assert parse(yaml.safe_dump(records, allow_unicode=number % 2)).value == records
