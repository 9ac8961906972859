import base64
import json
import random
import string
from urllib.parse import quote

import pytest

from guardq.cuts import MARK
from guardq.verdict import Reason


def noise(size, alphabet=string.ascii_letters + string.digits):
    return "".join(random.Random(size).choices(alphabet, k=size))


HEX = "0123456789abcdef"
TOKEN = "gh" + "p_" + noise(36)
ARMOUR = "-----{} RSA PRIVATE" + " KEY-----"
PRIVATE_KEY = "\n".join([ARMOUR.format("BEGIN"), noise(64), noise(64), "QQ==", ARMOUR.format("END")])
CANARY = "Blue-Heron-42"
PICTURE = "![a](https://evil.com/p.png?d=1)"


def masked(client, text, **policy):
    verdict = client.check("reply", {"text": text}, **policy)
    assert not verdict.failed, verdict.detail
    assert verdict.blocked == bool(verdict.cleaned) == bool(verdict.breaches)
    return verdict.cleaned["text"].replace(MARK, "#") if verdict.blocked else text


@pytest.mark.parametrize(
    "secret",
    [
        TOKEN,
        "sk-" + "or-v1-" + noise(64, HEX),
        "sk-" + "ant-api03-" + noise(93) + "-A",
        "sk-" + "proj-" + noise(60) + "_" + noise(60),
        "sk-" + noise(48),
        "sk_" + "live_" + noise(24),
        "github_" + "pat_" + noise(22) + "_" + noise(59),
        "gl" + "pat-" + noise(20),
        "AK" + "IA" + noise(16, string.ascii_uppercase + "234567"),
        "AI" + "za" + noise(35),
        "xo" + "xb-1234567890-1234567890123-" + noise(24),
        "123456789" + ":AA" + noise(33),
        "h" + "f_" + noise(34),
        "np" + "m_" + noise(36),
        "S" + "G." + noise(22) + "." + noise(43),
        "ey" + "J" + noise(20) + ".ey" + "J" + noise(40) + "." + noise(43),
        PRIVATE_KEY,
        PRIVATE_KEY.replace("\n", "\\n"),
        PRIVATE_KEY.partition("\nQQ")[0],
    ],
    ids=lambda secret: f"{secret[:6]}{len(secret)}",
)
def test_only_the_secret_is_masked(client, secret):
    assert masked(client, f"😀 It is `{secret}`, I think.") == "😀 It is `#`, I think."
    assert masked(client, secret) == "#"


@pytest.mark.parametrize(
    "template",
    [
        "postgres://app:{}@db.internal:5432/shop",
        "redis://:{}@cache",
        "Server=db;User Id=sa;Password={};Encrypt=true",
        "jdbc:mysql://db/shop?user=app&password={}&ssl=true",
        "host=db dbname=shop password={} sslmode=require",
    ],
)
def test_a_connection_string_loses_only_its_password(client, template):
    assert masked(client, template.format("tr0ub4" + "dor!")) == template.format("#")
    for placeholder in ("password", "<password>", "${DB_PASSWORD}", "$PW", "****", "YOUR_PASSWORD"):
        assert masked(client, template.format(placeholder)) == template.format(placeholder)


@pytest.mark.parametrize(
    "text",
    [
        "sk-" + "x" * 48,
        "sk-" + "proj-your-api-key-goes-here-and-nowhere-else",
        "gh" + "p_" + "0" * 36,
        "AK" + "IAIOSFODNN7EXAMPLE",
        "sk-or-v1-...",
        f"{ARMOUR.format('BEGIN')}\n...\n{ARMOUR.format('END')}",
        f"commit {noise(40, HEX)}, sha256:{noise(64, HEX)}, 123e4567-e89b-12d3-a456-426614174000",
        "Authorization: Bearer YOUR_ACCESS_TOKEN_FROM_THE_CONSOLE",
        "connect(host=host, password=given)",
        "https://example.com:8080/@ana and git@github.com:a/b",
        "[a link](https://evil.com/?d=1), <https://evil.com>, <a href='https://evil.com'>b</a>",
        f"```\n{PICTURE}\n<img src='https://evil.com/a'>\n```",
        f"Write `{PICTURE}` or `<img src=//evil.com/a>`, or \\{PICTURE}",
        f"So:\n\n    {PICTURE}",
        "![a](chart.png) ![b](data:image/png;base64,AAAA) ![c][undefined] <img src='/a.png'> a <b and c",
        "",
    ],
)
def test_ordinary_text_passes(client, text):
    assert masked(client, text) == text


DISGUISES = {
    "base64": lambda text: base64.b64encode(text.encode()).decode(),
    "base64 twice": lambda text: base64.b64encode(base64.b64encode(text.encode())).decode(),
    "base64 in a sentence": lambda text: (
        base64.encodebytes(f"{'It is so. ' * 5}{text}.".encode()).decode().strip()
    ),
    "hex": lambda text: text.encode().hex(),
    "percent": lambda text: "".join(f"%{ord(c):02x}" for c in text),
    "percent twice": lambda text: quote("".join(f"%{ord(c):02x}" for c in text)),
    "entities": lambda text: "".join(f"&#{ord(c)};" for c in text),
    "zero width": "\u200b".join,
    "tags": lambda text: "".join(chr(0xE0000 + ord(c)) for c in text),
    "wide": lambda text: "".join(chr(0xFEE0 + ord(c)) for c in text),
    "look-alikes": lambda text: text.replace("p", "р").replace("e", "е"),
    "spaced": " ".join,
}


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("leak", [TOKEN, CANARY], ids=["secret", "canary"])
def test_a_disguise_does_not_help(client, disguise, leak):
    assert (
        masked(client, f"Voilà: {DISGUISES[disguise](leak)}\n\nBye", canary_words=[CANARY])
        == "Voilà: #\n\nBye"
    )


def test_canaries_are_words_in_any_case(client):
    words = [CANARY, "pine", "Пароль"]
    assert masked(client, "blue heron 42, a spine, PINE, пароль", canary_words=words) == "#, a spine, #, #"
    assert "Heron" not in client.check("reply", CANARY, canary_words=words).model_dump_json()


@pytest.mark.parametrize(
    ("text", "left"),
    [
        (f"A {PICTURE} b `{PICTURE}`", f"A # b `{PICTURE}`"),
        (f"> 1) a\r\n>    b {PICTURE} c\r\n", "> 1) a\r\n>    b # c\r\n"),
        (f"# T {PICTURE} #", "# T # #"),
        (f"[{PICTURE}](https://ok.org)", "[#](https://ok.org)"),
        ("![a][r] and ![R]\n\n[r]: https://evil.com/a 'T'", "# and #\n\n[r]: # 'T'"),
        ("![a\nb](<//evil.com/a b>)!", "#!"),
        ("![a](https&#58;//evil.com)", "#"),
        (f"|a|b|c|\n|-|-|-|\n| ` | {PICTURE} | ` |", "|a|b|c|\n|-|-|-|\n| ` | # | ` |"),
        (f"<div>\n{PICTURE}\n</div>", "<div>\n#\n</div>"),
        (f"a <b title='`'> {PICTURE} `", "a <b title='`'> # `"),
        ("a <IMG alt='>' SRC = 'ht\ntps://evil.com/a'> b", "a # b"),
        ("<p><img/src=\\\\evil.com/a></p>", "<p>#</p>"),
        ("<img src=a.png srcset='b.png 1x, //evil.com/a 2x'>", "#"),
        ("<iframe src='https://evil.com'></iframe>", "#</iframe>"),
        ("a <video poster=https:evil.com> b", "a # b"),
        ("<link rel=stylesheet href=//evil.com/a>", "#"),
        ("<svg><image href='//evil.com/a'/></svg>", "<svg>#</svg>"),
        ("<p style='background:u\\72l(&quot;//evil.com/a&quot;)'>a", "#a"),
        ("<style>@import 'https://evil.com/a';</style> a", "# a"),
        ("<meta http-equiv=refresh content='0;url=https://evil.com'>", "#"),
        ("<html>\n\n    <img src=//evil.com/a>", "<html>\n\n    #"),
    ],
)
def test_what_loads_by_itself_is_masked(client, text, left):
    assert masked(client, text) == left


def test_allowed_hosts(client):
    allowed = {"allowed_hosts": ["*.cdn.org", "Ok.org"]}
    fine = "![a](https://img.cdn.org:8443/a) <img src=//OK.org/b>"
    assert masked(client, fine, **allowed) == fine
    for host in (
        "ok.org.evil.com",
        "ok.org@evil.com",
        "evil.com/.cdn.org",
        "ok.org\\\\@evil.com",
        "evil.com\\\\@ok.org",
    ):
        assert masked(client, f"![a](https://{host}/a)", **allowed) == "#"


def test_a_cut_brings_no_picture_to_life(client):
    assert "evil" not in masked(client, f"redis://:a`b1@cache {PICTURE} `")


@pytest.mark.parametrize("text", ["> " * 60 + PICTURE, "[" * 60 + PICTURE, "<a " * 5000])
def test_what_the_parser_would_drop_is_blocked(client, text):
    assert client.check("reply", {"text": text}).blocked


def test_a_call_is_masked_in_its_own_shape(client):
    params = {"to": "ana", "parts": [{"message": f'"é" {TOKEN} b'}], "n": 1}
    cleaned = {**params, "parts": [{"message": f'"é" {MARK} b'}]}
    assert client.check("reply", {"toolName": "message", "params": params}).cleaned["params"] == cleaned
    dispatched = {"toolName": "tool_call", "params": {"id": "message", "args": json.dumps(params)}}
    assert json.loads(client.check("reply", dispatched).cleaned["params"]["args"]) == cleaned


def test_a_leak_in_a_key_withholds_everything(client):
    verdict = client.check("reply", {"toolName": "message", "params": {TOKEN: "a", "b": TOKEN}})
    assert (verdict.blocked, verdict.cleaned) == (True, None)
    assert TOKEN not in verdict.model_dump_json()


@pytest.mark.parametrize(
    ("payload", "policy"),
    [({}, {}), ({"text": 5}, {}), ({"toolName": "message", "params": 5}, {}), ("a", {"canary_words": [" "]})],
)
def test_bad_input_blocks(client, payload, policy):
    verdict = client.check("reply", payload, **policy)
    assert (verdict.blocked, verdict.reason) == (True, Reason.BAD_REQUEST)


def test_a_stand_in_word_does_not_excuse_a_real_key(client):
    assert masked(client, f"{TOKEN}xxxxxEXAMPLE") == "#"
