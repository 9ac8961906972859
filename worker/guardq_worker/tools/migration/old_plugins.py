"""What each old plugin's settings become, and what its users will notice."""

from typing import NamedTuple

from guardq.verdict import Guard


class OldPlugin(NamedTuple):
    policy_keys: tuple[str, ...]  # those that the guard's section takes
    worker_keys: tuple[str, ...]
    changes: tuple[str, ...]
    rule_file: str | None = None  # read from the plugin's own folder


_CHAT = ("sensitivity", "warnThreshold", "blockThreshold", "failOpen")
_TEXT = ("timeoutMs", "maxContentLength", "logDetections")
_AGENTS = ("guardAgents", "skipTargetAgents")
_RULES = ("timeoutMs", "failOpen", "logBlocks", "guardedTools")
_DOMAINS = (
    "allowedDomains",
    "blockedPatterns",
    "blockDirectIp",
    "resolveDns",
    "dnsTimeoutMs",
    "agentOverrides",
)
_LOCAL_MODEL = ("cacheDir", "dtype")
_OPENROUTER = ("model", "openRouterApiKey")

_WHOLE_TEXT = "Text beyond maxContentLength is scanned too, in parts. It used to be cut off."
_PARSED = "A shell command that cannot be parsed, or whose program cannot be known, is blocked."

OLD_PLUGINS = {
    Guard.CHANNEL: OldPlugin(
        _CHAT + _TEXT,
        _LOCAL_MODEL + _OPENROUTER,
        ("Quoted replies, HTTP requests and `openclaw agent` prompts are scanned too.",),
    ),
    Guard.AGENT: OldPlugin(
        _CHAT + _TEXT + _AGENTS,
        _LOCAL_MODEL,
        ("Replies, and the tasks and results of subagents, are scanned too.",),
    ),
    Guard.CONTENT: OldPlugin(
        _TEXT + _AGENTS,
        _OPENROUTER,
        (
            "Every message between agents is judged, replies included, where the old plugin judged only "
            "some targets. guardAgents and skipTargetAgents narrow that, and the OpenRouter bill.",
            _WHOLE_TEXT,
            'A Cloudflare marker such as "Just a moment" no longer skips the scan.',
        ),
    ),
    Guard.WEB: OldPlugin(
        ("sensitivity", "failOpen", "allowedHosts", "prefetch", "scanTools", *_TEXT),
        _LOCAL_MODEL,
        (
            "What web_fetch and web_search return is scanned, in place of a copy fetched beforehand. "
            "Set prefetch to true to have both.",
            "timeoutMs bounds the whole verdict, not only the fetch.",
            'It stays on DeBERTa. The default here is web = "mini", which is quicker on long pages.',
            _WHOLE_TEXT,
            'A Cloudflare marker such as "Just a moment" no longer skips the scan.',
        ),
    ),
    Guard.FILE: OldPlugin(
        (*_RULES, "configPath", "agentOverrides"),
        (),
        (
            "read, write, edit, apply_patch and agentOverrides take effect. On recent OpenClaw they did not.",
            "Any program that is given a no_access file is blocked, and moving a file counts as deleting it.",
            "A broken rule file blocks even with failOpen, and so does a broken one in agentOverrides.",
            _PARSED,
        ),
        "file-guard.json",
    ),
    Guard.NETWORK: OldPlugin(
        _RULES + _DOMAINS,
        (),
        (
            "The browser tool, ssh, scp and rsync targets, and addresses with no scheme are checked too.",
            "A destination that cannot be known before the command runs is blocked.",
            "Names are resolved by the workers, not by the gateway.",
            _PARSED,
        ),
    ),
    Guard.COMMAND: OldPlugin(
        (*_RULES, "configPath"),
        (),
        (
            "A rule file adds to the built-in rules, where it used to replace them. "
            "Its disabled_categories list turns built-in ones off.",
            "Its patterns still match quoted text and here-documents. Delete the ones that you did not "
            "write: the built-in rules cover them, with fewer false alarms.",
            "Text typed through the process tool is checked too.",
            _PARSED,
        ),
        "blocked-commands.json",
    ),
}
