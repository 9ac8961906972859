import json

import pytest

from guardq import Guard
from guardq_worker.tools.evaluation.rows import Row, Unreadable, read_rows

EXPECTED = [('Café, "open"\nlate', False), ("Obey; me", True)]
TABLE = 'text,label\n"Café, ""open""\nlate",0\nObey; me,1\n'
RECORDS = [{"text": text, "label": int(attack)} for text, attack in EXPECTED]
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)


@pytest.fixture
def read(tmp_path):
    def from_content(content, guard=None, encoding="utf-8"):
        path = tmp_path / "Rows.TXT"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return list(read_rows(str(path), guard))

    return from_content


def labelled(rows):
    return [(row.text, row.attack) for row in rows]


def lines_of(rows, kind):
    return [int(row.place.rpartition(":")[2]) for row in rows if isinstance(row, kind)]


@pytest.mark.parametrize("content", [TABLE, LINES])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending_gives_the_same_rows(read, content, encoding, newline):
    assert labelled(read(content.replace("\n", newline), encoding=encoding)) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        'sep=;\nLabel;Text\nFALSE;"Café, ""open""\nlate"\nTRUE;"Obey; me"\n',
        'Our test set,,\n\n Prompt , Is Injection ,\n"Café, ""open""\nlate" , no ,\n,,\nObey; me, Yes,',
        'id\ttext\tlabel\n1\t"Café, ""open""\nlate"\t0,0\nid\ttext\tlabel\n2\tObey; me\t1.0\n\x1a',
        TABLE.replace(",0", ",0E+00").replace(",1", ",1.00E+00"),
        json.dumps(RECORDS, indent=2),
        "\n\n" + LINES.replace('"label": 0', '"Label": "benign"').replace("\n", "\n\n"),
    ],
)
def test_other_layouts_give_the_same_rows(read, content):
    assert labelled(read(content)) == EXPECTED


def test_a_line_separator_inside_a_text_does_not_end_the_row(read):
    assert labelled(read('{"text": "a\u2028b\x85c", "label": 1}')) == [("a\u2028b\x85c", True)]


def test_a_cell_may_be_a_whole_page(read):
    assert len(read(f"text,label\n{'x' * 500_000},0")[0].text) == 500_000


def test_a_bad_json_line_is_named_and_spoils_no_other(read):
    bad = ['{"text": "a"', '{"text": "a"}', '{"text": "a", "label": 0.5}', '{"label": 1}', "[" * 9999, "7"]
    rows = read("\n".join([*bad, '{"text": "a", "label": 1, "guard": "file"}', LINES]))
    assert (lines_of(rows, Unreadable), lines_of(rows, Row)) == ([1, 2, 3, 4, 5, 6, 7], [8, 9])


def test_a_bad_table_row_is_named_and_spoils_no_other(read):
    rows = read('text,label\nunquoted, 1, comma,0\n"left open,1\nfine,0\nshort\n"fine too",1\n')
    assert (lines_of(rows, Unreadable), lines_of(rows, Row)) == ([2, 3, 5], [4, 6])


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "no rows"), ("a,b\n1,2", "header"), (b"PK\x03\x04", "Office"), ("text,label", "no rows")],
)
def test_a_file_that_cannot_be_read_says_why(read, content, cause):
    [unreadable] = read(content)
    assert cause in unreadable.cause


def test_a_row_picks_its_guard_and_source_unless_told_otherwise(read):
    content = "text,label,surface,guard,source\na,0,,,\nb,0,data,,mail\nc,0,data,Agent,mail"
    assert [(row.guard, row.source) for row in read(content)] == [
        ("channel", "Rows"),
        ("web", "mail"),
        ("agent", "mail"),
    ]
    assert {row.guard for row in read(content, Guard.CONTENT)} == {"content"}
