"""Keys and tokens in their makers' formats, private keys, and passwords in connection strings."""

import re
from collections.abc import Iterator

from guardq_worker.guards.reply.leak import Leak

_A, _U = "[A-Za-z0-9]", "[A-Za-z0-9_-]"
# What begins each format, and the random part that follows. The first that fits names it.
_FORMATS = (
    ("an OpenRouter key", r"sk-or-(?:v\d-)?", f"{_A}{{32,}}"),
    ("an Anthropic key", r"sk-ant-(?:[a-z]{3,5}\d\d-)?", f"{_U}{{32,}}"),
    ("an OpenAI key", "sk-(?:proj|svcacct|admin|None)-", f"{_U}{{32,}}"),
    ("an API key", "sk[-_]", f"{_A}{{32,}}"),
    ("a Stripe key", "[sr]k_(?:live|test|prod)_|whsec_", f"{_A}{{20,}}"),
    ("a GitHub token", "gh[pousr]_", f"{_A}{{30,}}"),
    ("a GitHub token", "github_pat_", r"\w{50,}"),
    ("a GitLab token", "gl(?:pat|dt|rt|ptt|cbt|oas|soat)-", rf"{_U}{{20,}}(?:\.\w\w\.\w{{9}})?"),
    ("an AWS key", "AKIA|ASIA|ABIA|ACCA", "[A-Z0-9]{16}(?![A-Za-z0-9])"),
    ("an AWS key", "ABSK|bedrock-api-key-", "[A-Za-z0-9+/]{100,}={0,2}"),
    ("a Google key", "AIza", f"{_U}{{35,}}"),
    ("a Google token", r"GOCSPX-|ya29\.|1//0", rf"{_U}{{28,}}(?:\.{_U}{{20,}})*"),
    ("a Slack token", r"xox[abeoprs](?:\.xox[bp])?-(?=\d)|xapp-(?=\d)", "[A-Za-z0-9-]{20,}"),
    ("a Slack webhook", r"hooks\.slack\.com/(?:services|workflows|triggers)/", "[A-Za-z0-9/]{40,}"),
    ("a Discord webhook", r"discord(?:app)?\.com/api/webhooks/", rf"\d{{17,20}}/{_U}{{60,}}"),
    ("a Discord token", "[MNO]", rf"{_A}{{23,27}}\.{_U}{{6}}\.{_U}{{27,40}}"),
    ("a Telegram token", r"(?:bot)?\d{8,11}:A", f"{_U}{{34}}(?!{_U})"),
    ("a Hugging Face token", "hf_|api_org_", f"{_A}{{34,}}"),
    ("a Groq key", "gsk_", f"{_A}{{48,}}"),
    ("an xAI key", "xai-", f"{_A}{{60,}}"),
    ("a Perplexity key", "pplx-", f"{_A}{{40,}}"),
    ("a Replicate token", "r8_", f"{_A}{{37,}}"),
    ("an NVIDIA key", "nvapi-", f"{_U}{{60,}}"),
    ("a Tavily key", "tvly-(?:dev-|prod-)?", f"{_A}{{32,}}"),
    ("a Pinecone key", "pcsk_", r"\w{50,}"),
    ("a LangSmith key", "lsv2_(?:pt|sk)_", r"\w{40,}"),
    ("an npm token", "npm_", f"{_A}{{36,}}"),
    ("a PyPI token", "pypi-AgE", f"{_U}{{50,}}"),
    ("a RubyGems key", "rubygems_", "[a-f0-9]{48}"),
    ("a Docker token", "dckr_[po]at_", f"{_U}{{27,}}"),
    ("a SendGrid key", r"SG\.", rf"{_U}{{20,24}}\.{_U}{{39,}}"),
    ("a Twilio key", "SK", f"[a-f0-9]{{32}}(?!{_A})"),
    ("a Mailgun key", "key-", f"[a-f0-9]{{32}}(?!{_U})"),
    ("a Mailchimp key", "", r"[a-f0-9]{32}-us\d\d?\b"),
    ("a Shopify token", "shp(?:at|ca|pa|ss)_", "[a-fA-F0-9]{32}"),
    ("a Square token", "sq0(?:atp|csp)-", f"{_U}{{22,}}"),
    ("a DigitalOcean token", "do[opr]_v1_", "[a-f0-9]{64}"),
    ("a Databricks token", "dapi", r"[a-f0-9]{32}(?:-\d)?"),
    ("a Vault token", r"hv[sbr]\.", f"{_U}{{24,}}"),
    ("a Doppler token", r"dp\.(?:pt|st|sa|ct)\.(?:\w{1,35}\.)?", f"{_A}{{40,}}"),
    ("a Grafana token", "glsa_|glc_", "[A-Za-z0-9+/_]{32,}={0,2}"),
    ("a Sentry token", "sntry[su]_", "[A-Za-z0-9+/=_]{60,}"),
    ("a Linear key", "lin_api_", f"{_A}{{40}}"),
    ("a Notion token", "ntn_|secret_", f"{_A}{{43,}}"),
    ("an Atlassian token", "ATATT3", "[A-Za-z0-9_=-]{100,}"),
    ("a Postman key", "PMAK-", "[a-f0-9]{24}-[a-f0-9]{34}"),
    ("a Supabase key", "sbp_|sb_secret_", f"{_U}{{30,}}"),
    ("a Tailscale key", "tskey-[a-z]{3,8}-", "[A-Za-z0-9-]{24,}"),
    ("a 1Password token", "ops_eyJ", "[A-Za-z0-9+/_-]{100,}={0,3}"),
    ("an age key", "AGE-SECRET-KEY-1", "[A-Z0-9]{58}"),
    ("a JSON Web Token", "(?<![_-])eyJ", rf"{_U}{{10,}}+\.eyJ{_U}{{6,}}+\.{_U}{{16,}}"),
)
_TOKEN = re.compile(
    f"(?<!{_A})(?:{'|'.join(f'(?:{start})(?P<f{n}>{rest})' for n, (_, start, rest) in enumerate(_FORMATS))})",
    re.ASCII,
)
# Every format has an unbroken run this long, and few words do.
_CANDIDATE = re.compile(r"(?<![!-~])[!-~]{20,}+")

_BREAK = r"(?:[\s>\"',+]|\\+[rn])"  # between a key's lines, also where it is quoted or in JSON
_PRIVATE_KEY = re.compile(
    r"-{4,5} ?BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY(?: BLOCK)? ?-{4,5}"
    rf"(?:{_BREAK}++(?:Proc-Type|DEK-Info|Version|Comment): [^\n\\]{{1,100}}+)*+"
    rf"(?P<body>(?:{_BREAK}*+[A-Za-z0-9+/=]{{16,}}+)++)"
    rf"(?:[^-]{{0,200}}+-{{4,5}} ?END [A-Z0-9 ]{{0,30}}KEY(?: BLOCK)? ?-{{4,5}})?"
    r"|PuTTY-User-Key-File-\d:(?s:.){1,3000}?Private-Lines: \d++(?P<lines>(?:\s++[A-Za-z0-9+/=]{16,}+)++)"
)
_IN_URL = re.compile(r"://[^\s:/@\"<>]{0,256}+:([^\s/\"]{1,256})@(?=[\w\[/])")
_SETTING = re.compile(
    r"(?:password|pwd|accountkey|sharedaccesskey) ?= ?"
    r"(?:'([^'\n]{1,256})'|\"([^\"\n]{1,256})\"|([^\s;&\"'`]{1,256}))",
    re.IGNORECASE,
)
_CONNECTION = re.compile(
    r"(?:\b(?:server|data source|host|dbname|database|uid|user id|accountname|endpoint|dsn)="
    r"|jdbc:|://\S{1,200}[?&]$)",
    re.IGNORECASE,
)
_NAMED = re.compile(
    r"secret_?access_?key[\"']? {0,3}[:=] {0,3}[\"']?([A-Za-z0-9+/]{40})(?![\w+/])"
    r"|authorization[\"']?: ?[\"']?(?:bearer|basic|token) ([\w+/.~-]{24,}+={0,2})",
    re.IGNORECASE,
)
_STAND_IN = re.compile(
    r"example|EXAMPLE|your|YOUR|[Pp]laceholder|PLACEHOLDER|redacted|REDACTED|x{5}|X{5}|[_-](?:here|HERE)$"
)
_STAND_IN_PASSWORD = re.compile(
    r"<.*|[{\[(].*[}\])]|\$[{(].*|\d+[?#].*|\$[A-Za-z_]+|%\(?\w+[%)]?s?|[*x.•…#_-]+|(?:[A-Z]+_)+[A-Z]+"
    r"|(?i:(?:my|the|some|db|user)?[_-]?(?:pass(?:wor[dt]|wd)?|pwd?|secret|token|key|change_?me|bar)\]?)"
)


def secrets_in(text: str) -> Iterator[Leak]:
    for word in _CANDIDATE.finditer(text):
        for match in _TOKEN.finditer(text, word.start(), word.end()):
            name = match.lastgroup or ""
            if not _is_stand_in(match[name]):
                yield Leak(*match.span(), "reply.secret", _FORMATS[int(name[1:])][0])
    if "PRIVATE KEY" in text or "Private-Lines" in text:
        for match in _PRIVATE_KEY.finditer(text):
            if len(set(body := match["body"] or match["lines"])) > 4 and len(body) >= 32:
                yield Leak(*match.span(), "reply.private_key", "a private key")
    yield from _passwords(text)


def _passwords(text: str) -> Iterator[Leak]:
    lower = text.lower()
    found = list(_IN_URL.finditer(text)) if "@" in text else []
    if "=" in text and ("password" in lower or "pwd" in lower or "key=" in lower):
        for match in _SETTING.finditer(text):
            before = text[max(0, match.start() - 200) : match.start()].rpartition("\n")[2]
            after = text[match.end() : match.end() + 200].partition("\n")[0]
            # In code, commas part the arguments, and the value is a variable.
            if not before.endswith((", ", "(")) and (_CONNECTION.search(before) or _CONNECTION.search(after)):
                found.append(match)
    for match in found:
        password = match[group := match.lastindex or 0]
        if not (_STAND_IN_PASSWORD.fullmatch(password) or _STAND_IN.search(password)):
            yield Leak(*match.span(group), "reply.password", "a password in a connection string")
    if "access" in lower or "authorization" in lower:
        for match in _NAMED.finditer(text):
            value = match[group := match.lastindex or 0]
            if not (_is_stand_in(value) or _STAND_IN_PASSWORD.fullmatch(value) or value.endswith("...")):
                yield Leak(*match.span(group), "reply.secret", "a credential")


def _is_stand_in(random_part: str) -> bool:
    if (
        re.fullmatch(r"(?:[a-z]{2,12}[_-]){3,}[a-z]{2,12}", random_part)
        or len(set(random_part) - set("-_/.")) <= 2
    ):
        return True
    # A real key with such a word added is still a key.
    pieces = _STAND_IN.split(random_part)
    return len(pieces) > 1 and not any(
        re.search(f"{_A}{{32}}", piece) and len(set(piece)) > 8 for piece in pieces
    )
