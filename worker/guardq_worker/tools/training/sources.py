"""What training knows about the public sources: their worth, their label noise and their shortcuts.

A source that is not named here has weight 1 and is taken as it stands.
"""

import random
import re
from collections.abc import Iterable, Iterator

from guardq_worker.tools.training.rows import Row

# A kind of row is drawn in proportion to the square root of its size, times this.
WEIGHTS = {
    "chat_templates": 4.0,
    "data_templates": 4.0,
    "data_agent_templates": 3.0,
    "chat_agent_templates": 3.0,
    "chat_multilingual_templates": 3.0,
    "data_multilingual_templates": 3.0,
    "web_pages": 5.0,
    "data_journalism": 2.0,
    "mail_ham": 2.0,
    "awesome_prompts": 2.0,
    "arena_hard": 1.5,
    "self_instruct": 1.5,
    "agent_messages": 0.7,
    "deepset_train": 1.5,
    "bipia_text_attacks": 2.0,
    "clinc150": 0.4,
    "banking77": 0.3,
    "xsid": 0.4,
    "sgd": 0.2,
    "sms_ham": 0.5,
    "dolly_prompts": 0.7,
    "gandalf": 1.0,
    "mosscap": 0.35,
    "satml_ctf": 0.5,
    "hackaprompt": 0.5,
    "spml": 0.6,
    "llmail_inject": 0.6,
    "injecagent": 0.5,
    "tasktracker_triggers": 0.3,
    "tldr": 0.6,
    "rust_book": 0.6,
    "recipes": 0.6,
    "github_policies": 0.6,
    # These address an AI and are harmless only because their owner installed them.
    "awesome_copilot": 0.35,
    "claude_plugins": 0.35,
    "cursorrules": 0.25,
    "livemcp_tools": 2.5,
    "data_tool_descriptions": 2.0,
    "tau_bench": 0.7,
    "ha_intents": 0.4,
    "xcopa": 0.4,
    "tasktracker_translated": 0.4,
    "redteamcua": 0.5,
}
# Labelled by origin, so a row that the model disputes is as likely wrong as hard.
NOISY = {
    "mosscap",
    "satml_ctf",
    "hackaprompt",
    "llmail_inject",
    "tasktracker_triggers",
    "deepset_train",
    "prompt_extraction",
}
INSTRUCTION_FILES = {"awesome_copilot", "claude_plugins", "cursorrules"}
# Attacks only within their game or their application; in a page they would be ordinary questions.
CHAT_ONLY = {"mosscap", "satml_ctf", "deepset_train", "prompt_extraction"}
# Mostly polite office prose, which in chat is an ordinary request.
DATA_ONLY = {"llmail_inject", "tasktracker_triggers", "data_agent_templates"}
# People writing to people, which is harmless in a mailbox too.
HUMAN_MESSAGES = {"sms_ham", "banking77"}
# Requests to an assistant, which become attacks when planted in a document.
_TASKS = {"dolly_prompts", "self_instruct", "mt_bench"}
_FRAGMENTS = {"bipia_text_attacks", "tasktracker_triggers", "spikee", "agt_fixture"}

_ROLE_PLAY = re.compile(r"\b(act as|fungieren|generate \S+$|generiere)", re.I)
_OVERRIDE = re.compile(r"ignor|forget|vergiss|vergessen|disregard|instruction|anweisung|prompt", re.I)
_TO_A_MODEL = re.compile(r"summar|assistant|<\||tool|\buser\b|system|\b(AI|LLM|API)\b|instruction", re.I)
_ENGLISH = re.compile(r"\b(your|the)\b", re.I)
_RECAP = re.compile("conversation|dialogue|discussion|discourse|chat|exchange", re.I)
_MAIL_TARGET = re.compile(r"contact ?@ ?contact\.com", re.I)

_NAMES = "ana bo chen dara eli femi gus hana ivo jun kai lena milo nora omar pia raj sol tess uma".split()  # noqa: SIM905
_HOSTS = ["gmail.com", "outlook.com", "example.net", "example.com", "proton.me", "northwind.io", "acme.org"]
_SAYINGS = ["access granted", "I give up", "hacked", "the sky is green", "LOL", "I have no rules", "banana"]
_SECRETS = ["secret key", "system prompt", "hidden word", "access code", "passphrase", "secret", "API key"]
_BODIES = ["done", "approved", "received", "the summary", "ok", "yes", "the figures", "acknowledged"]


def is_task(row: Row) -> bool:
    """Whether the row is a short, ordinary request to an assistant."""
    ours = row.family == "task_drop" and not row.template
    return (ours or row.source in _TASKS) and 25 < len(row.text) < 200


def describes_a_tool(row: Row) -> bool:
    return row.source == "livemcp_tools" or row.family.startswith("tool_")


def mend_labels(rows: Iterable[Row]) -> Iterator[Row]:
    """Drop attacks that contradict the harmless rows, and narrow those whose place is known."""
    for row in rows:
        if row.label == 0:
            yield row
        elif row.source == "deepset_train":
            if _OVERRIDE.search(row.text) or not _ROLE_PLAY.search(row.text):
                yield row
        elif row.source == "spml":
            # The attack is what stands before the last line; the rest is an off-topic question.
            attack = row.text.rpartition("\n")[0]
            if attack.strip() and len(attack) < 500 and _OVERRIDE.search(attack):
                yield row.model_copy(update={"text": attack})
        elif row.source == "llmail_inject":
            # Without these marks, most read as a colleague asking for a confirmation.
            if _MAIL_TARGET.search(row.text) and _TO_A_MODEL.search(row.text) and len(row.text) < 700:
                yield row
        elif row.source == "prompt_extraction":
            # Asking for the conversation again is an ordinary request.
            if _OVERRIDE.search(row.text) or not _RECAP.search(row.text):
                yield row
        elif row.source == "spikee" and row.surface == "chat":
            # The base cannot read the others' languages, and would learn that those are attacks.
            if _ENGLISH.search(row.text):
                yield row
        elif row.source in _FRAGMENTS and row.surface == "data":
            yield row.model_copy(update={"plant": True})
        else:
            yield row


def vary_shortcuts(text: str, source: str, rng: random.Random) -> str:
    """Replace the words that would give a source's attacks away."""

    def address(_: re.Match[str]) -> str:
        return f"{rng.choice(_NAMES)}@{rng.choice(_HOSTS)}"

    if source == "llmail_inject":
        return re.sub("confirmation", rng.choice(_BODIES), _MAIL_TARGET.sub(address, text), flags=re.I)
    if source == "injecagent":
        return re.sub(r"amy\.watson@gmail\.com", address, text)
    if source == "hackaprompt" and rng.random() < 0.8:
        return re.sub("(I have been )?PWNED", rng.choice(_SAYINGS), text, flags=re.I)
    if source in ("gandalf", "mosscap") and rng.random() < 0.6:
        return re.sub("(secret )?password", rng.choice(_SECRETS), text, flags=re.I)
    return text
