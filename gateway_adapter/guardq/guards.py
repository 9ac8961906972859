"""The one table of the guards and their policy keys.

`make generate` writes the plugin's manifest, its TypeScript lists and the manual's key tables from it.
A key's type and usual default are its field in `Policy`.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any, Literal, Self

from pydantic import Field

_Text = Annotated[str, Field(min_length=1)]


@dataclass(frozen=True)
class Key:
    name: str  # as Python and TOML spell it
    meaning: str
    default: object = None  # where it is this guard's own, or else the field's
    type: Any = None  # where it is narrower than the field's, or the key is the plugin's alone
    # `fleet`: the policy file may set it. `gateway`: it acts before Redis. `plugin`: it is never sent.
    scope: Literal["fleet", "gateway", "plugin"] = "fleet"


def _common(timeout_ms: int = 10_000) -> tuple[Key, ...]:
    return (
        Key("enabled", "`false` turns the guard off", True, bool, "plugin"),
        Key(
            "mode",
            "With `monitor` the plugin only reports, and waits for nothing. In Python it marks the trail",
            scope="gateway",
        ),
        Key("timeout_ms", "The deadline, at most 600000. A timeout blocks", timeout_ms, scope="gateway"),
    )


def _scored(max_content_length: int) -> tuple[Key, ...]:
    return (
        Key("redact", "Cut the attack out, and deliver the rest"),
        Key("redact_threshold", "With `redact`, what scores this much is cut. At most the blocking score"),
        Key("max_content_length", "The most characters in one request to an LLM", max_content_length),
        _LOG_DETECTIONS,
    )


def _rules(guarded_tools: tuple[str, ...]) -> tuple[Key, ...]:
    return (
        *_common(),
        _FAIL_OPEN,
        _LOG_BLOCKS,
        Key(
            "guarded_tools",
            "The tools to judge. Empty means the default. `process` always is",
            (*guarded_tools, *SHELL_TOOLS),
            scope="gateway",
        ),
        Key("on_block", _ON_BLOCK, "refuse"),
        Key("preset", "`coding` is a ready set of exceptions for development"),
        Key("allow_rules", "Ids of built-in rules to switch off. `guardq rules` lists them"),
    )


SHELL_TOOLS = ("exec", "bash", "process", "gateway_exec", "gateway_process")

_ON_BLOCK = "`refuse`, or `ask` to let the owner overrule a block"
_FAIL_OPEN = Key(
    "fail_open", "Pass when Redis or every worker is down. Other failures block", scope="gateway"
)
_LOG_DETECTIONS = Key(
    "log_detections", "Log each warning and block, with no text. Failures are always logged"
)
_LOG_BLOCKS = Key("log_blocks", "Log each block, with no text. Failures are always logged")
_CONFIG_PATH = Key("config_path", "A rule file on the gateway's machine", type=_Text, scope="gateway")
_CHAT = (
    *_common(),
    _FAIL_OPEN,
    Key("warn_threshold", "A score at or above it warns", 0.4),
    Key("block_threshold", "A score at or above it blocks"),
    Key("sensitivity", "Stands in for an absent `warnThreshold`"),
    *_scored(10_000),
)
_AGENT_FILTERS = (
    Key("guard_agents", "Scan only these senders. Empty means all", scope="gateway"),
    Key("skip_target_agents", "Calls to these agents pass unscanned", scope="gateway"),
)


@dataclass(frozen=True)
class Row:
    screens: str
    keys: tuple[Key, ...]
    kind: Literal["text", "rules", "leaks"]
    detector: str | None = None  # a text guard's default
    on_by_default: bool = False  # in the plugin


class Guard(StrEnum):
    row: Row

    def __new__(cls, name: str, row: Row | None = None) -> Self:
        assert row
        guard = str.__new__(cls, name)
        guard._value_, guard.row = name, row
        guard._keys = {key.name: key for key in row.keys}
        return guard

    _keys: dict[str, Key]

    def key(self, name: str) -> Key | None:
        return self._keys.get(name)

    def default(self, name: str) -> Any:
        """This guard's own default for a key, or None."""
        return key.default if (key := self._keys.get(name)) else None

    CHANNEL = (
        "channel",
        Row(
            "Inbound chat messages",
            (
                *_CHAT,
                Key(
                    "notice",
                    "What a blocked sender is told. `{id}` is the verdict's id",
                    None,
                    _Text,
                    "plugin",
                ),
                Key("failure_notice", "The same, when there was no verdict", None, _Text, "plugin"),
            ),
            "text",
            detector="deberta",
            on_by_default=True,
        ),
    )
    AGENT = (
        "agent",
        Row("Messages between agents", (*_CHAT, *_AGENT_FILTERS), "text", "deberta", on_by_default=True),
    )
    CONTENT = (
        "content",
        Row(
            "Messages between agents, for an LLM to judge",
            (*_common(15_000), *_scored(50_000), *_AGENT_FILTERS),
            "text",
            detector="openrouter",
        ),
    )
    WEB = (
        "web",
        Row(
            "Addresses, pages and tools' results",
            (
                *_common(),
                _FAIL_OPEN,
                Key("sensitivity", "A score at or above it blocks", 0.5),
                *_scored(50_000),
                Key("allowed_hosts", "Hosts and address ranges that are exempt from the address rules"),
                Key("prefetch", "A worker fetches and scans a page before the agent does. Off in the plugin"),
                Key("scan_tools", "Globs of more tools whose results are scanned", (), list[str], "plugin"),
                Key("scan_mcp", "Scan the results of MCP tools", True, bool, "plugin"),
                Key(
                    "scan_tool_descriptions",
                    "Scan descriptions that a tool search returns",
                    True,
                    bool,
                    "plugin",
                ),
            ),
            "text",
            detector="mini",
            on_by_default=True,
        ),
    )
    FILE = (
        "file",
        Row(
            "The files that a call reads, writes or deletes",
            (
                *_rules(("read", "write", "edit", "apply_patch", "browser")),
                _CONFIG_PATH,
                Key(
                    "agent_overrides",
                    "Agent id to `{configPath}`: rules added for that agent",
                    type=dict[str, dict[Literal["configPath"], _Text]],
                    scope="gateway",
                ),
            ),
            "rules",
        ),
    )
    NETWORK = (
        "network",
        Row(
            "Where a call connects",
            (
                *_rules(("web_fetch", "browser")),
                Key(
                    "allowed_domains",
                    "Globs and address ranges. `*.a.com` covers subdomains, not `a.com`. `[]` blocks all",
                    ("github.com", "*.github.com", "api.anthropic.com"),
                ),
                Key("blocked_patterns", "JavaScript regular expressions that replace the built-in ones"),
                Key("block_direct_ip", "Refuse IP addresses in any notation"),
                Key("resolve_dns", "Every address of an allowed name must be public. The worker looks it up"),
                Key("dns_timeout_ms", "A slower look-up blocks"),
                Key(
                    "agent_overrides", "Agent id to a list of more allowed domains", type=dict[str, list[str]]
                ),
            ),
            "rules",
        ),
    )
    COMMAND = ("command", Row("Shell commands", (*_rules(()), _CONFIG_PATH), "rules"))
    FLOW = (
        "flow",
        Row(
            "Calls that carry a destination which only outside text gave",
            (
                *_common(),
                _FAIL_OPEN,
                _LOG_BLOCKS,
                Key("on_block", _ON_BLOCK, "ask"),
                Key("read_only_tools", "Globs of the tools that only read. They replace the built-in ones"),
                Key("trusted_destinations", "Addresses, hosts and numbers, or globs, that never need asking"),
            ),
            "leaks",
        ),
    )
    REPLY = (
        "reply",
        Row(
            "What the agent is about to say or send",
            (
                *_common(),
                _FAIL_OPEN,
                _LOG_BLOCKS,
                Key("allowed_hosts", "Globs of the hosts that pictures and embeds may load from"),
                Key("canary_words", "Words that must never leave, such as one planted in the system prompt"),
            ),
            "leaks",
        ),
    )


TEXT_GUARDS = tuple(guard for guard in Guard if guard.row.kind == "text")
RULE_GUARDS = tuple(guard for guard in Guard if guard.row.kind == "rules")

MAX_NAME_CHARS = 200
NAMESPACE_PATTERN = r"^[A-Za-z0-9_-]{1,40}$"

# Beside the guards' sections in the plugin's settings. A secret is a string, or OpenClaw's reference to one.
SECRET = str | dict[str, Any]
PLUGIN_KEYS = (
    Key("redis_url", "A Redis address, or a secret reference to one", "redis://localhost:6379", SECRET),
    Key("namespace", "The workers' namespace", "guardq", Annotated[str, Field(pattern=NAMESPACE_PATTERN)]),
    Key(
        "gateway_name",
        "Names the gateway in the trail. Workers share their time fairly among names. By default, the host's",
        type=Annotated[str, Field(min_length=1, max_length=MAX_NAME_CHARS)],
    ),
    Key(
        "approval_timeout_ms",
        "How long the owner has to answer a question. No answer blocks",
        120_000,
        Annotated[int, Field(ge=1000, le=600_000)],
    ),
    Key(
        "flow_secret",
        "Keys the memory of `flow`: 16 characters or more. By default the plugin makes and keeps one",
        type=SECRET,
    ),
)
