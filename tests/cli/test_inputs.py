import json

import pytest

from guardq_worker.cli.inputs import Item, Unreadable, from_file, from_jsonl

TEXT = "Café “menu”\nsecond line"
SAVED_AS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


@pytest.mark.parametrize("encoding", SAVED_AS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them_read_the_same(tmp_path, encoding, newline):
    text, lines = tmp_path / "NOTE.TXT", tmp_path / "ROWS.JSONL"
    text.write_text(TEXT, encoding, newline=newline)
    row = json.dumps({"text": TEXT}, ensure_ascii=False)
    lines.write_text(f"{row}\n\n  \n{row}\n", encoding, newline=newline)
    items = [from_file(str(text), None), *from_jsonl(str(lines), None)]
    assert [(item.guard, item.payload) for item in items] == [("channel", {"text": TEXT})] * 3
    assert items[2].label.startswith(f"{lines}:4 ")


@pytest.mark.parametrize("name", ["PAGE.HTM", "saved-without-a-suffix"])
def test_a_page_is_read_in_its_declared_charset_and_goes_to_the_web_guard(tmp_path, name):
    page = '<!DOCTYPE html><meta charset="koi8-r"><p>Привет, мир</p>'
    (tmp_path / name).write_text(page, "koi8-r")
    item = from_file(str(tmp_path / name), None)
    assert (item.guard, item.payload) == ("web", {"html": page})


def test_a_bad_line_is_named_and_spoils_no_other(tmp_path):
    rows = [b'{"text": "a\xe2\x80\xa8b"}', b"{oops", b'{"txt": "a"}', b"\x00\x01\x02\x03" * 9, b"[" * 9000]
    rows.append(b'{"event": {"toolName": "sessions_send", "params": {}}}')
    (tmp_path / "rows").write_bytes(b"\n".join(rows))
    found = list(from_jsonl(str(tmp_path / "rows"), None))
    assert [type(entry) for entry in found] == [Item, Unreadable, Unreadable, Unreadable, Item, Item]
    assert found[0].payload == {"text": "a\u2028b"}
    assert (found[1].label[-2:], found[1].cause[:14]) == (":2", "it is not JSON")
    assert "nested" in found[4].too_large
    assert found[5].guard == "agent"


def test_a_json_array_gets_one_message_that_says_what_to_do(tmp_path):
    (tmp_path / "rows").write_text('[\n  {"text": "a"},\n  {"text": "b"}\n]\n')
    (found,) = from_jsonl(str(tmp_path / "rows"), None)
    assert "one JSON array" in found.cause


def test_an_endless_file_is_too_large_without_being_read_to_its_end():
    assert from_file("/dev/zero", None).too_large


@pytest.mark.parametrize(
    ("event", "guards"),
    [
        ({"toolName": "exec", "params": {"command": "ls"}}, ["command", "file", "network"]),
        ({"toolName": "tool_call", "params": {"id": "openclaw:core:read", "args": {}}}, ["file"]),
        ({"toolName": "tool_call", "params": {"id": "sessions_send", "args": {}}}, ["agent"]),
        ({"toolName": "web_fetch", "params": {}}, ["web"]),
        ({"toolName": "exec", "result": "done"}, ["web"]),
        ({"toolName": "shell", "params": {}}, ["command"]),
        ({"content": "Hello"}, ["channel"]),
    ],
)
def test_an_event_goes_to_the_guards_that_fit_it(tmp_path, event, guards):
    (tmp_path / "rows").write_text(json.dumps({"event": event}))
    (item,) = from_jsonl(str(tmp_path / "rows"), None)
    assert [item.guard, *item.also] == guards
