"""OpenClaw's own field names, values and ids. They say nothing, so they are not scored."""

import re

KEYS = frozenset(
    """
    accountId agentId aggregated apiPath callableName args attachments body browserTab cached callCount
    catalogSize channel channelId chars childSessionKey citations client code content contentType context
    conversationId count counterScope cwd data delivery derivedPaths describeCount description details
    durationMs error exitCode externalContent extractMode extractor fetchedAt finalUrl format from guidance
    html id image_url input input_audio interactive isError isGroup kind label length lines maxChars mcp
    mcpOperation mcpServer mcpTool media_type message messageId metadata method mimeType mode name note ok
    omittedBytes openclaw operation originalSizeBytes output params path pendingToolCalls prefix profile
    prompt provider published query rawLength reason refs replaySafe reply replyToBody replyToId replyToSender
    result results runId safeServerName searchCount senderId senderIsOwner serverName sessionId sessionKey
    siteName snippet source sourceName sources spill stats status structuredContent suggestedTargetId tabId
    target targetAgent targetId task taskName telemetry terminate text timeoutSeconds timestamp title tookMs
    tool toolCallId toolName truncated type untrusted url value visibleTools warning watch wrapped wsUrl
    """.split()  # noqa: SIM905
)
_VALUES = frozenset(
    """
    accepted announce audio audio/mpeg audio/wav base64 callValue completed core discord error failed followup
    host image image/gif image/jpeg image/png image/webp image_url input_audio json markdown mcp notify ok
    openclaw pending pending_tools readability results resume signal slack steer telegram text text/html tool
    tool_call unknown wait waiting webchat whatsapp yield
    """.split()  # noqa: SIM905
) | {
    "Output truncated; rerun with narrower args.",
    "Full result saved for this run; use results.load(reference.id) in a later exec.",
    "Not retained; return less data.",
}
_VALUE = re.compile(
    r"(?:openclaw:\w{1,12}:)?(?:web_fetch|web_search|browser|sessions_send|sessions_spawn|read|exec)"
    r"|bridge:\w{1,12}:\d{1,6}"
    r"|[0-9TZ:.-]{1,30}|(?:cm_)?[0-9a-fA-F-]{32,36}"  # times and ids, which would make each result look new
)

_ID_KEYS = frozenset(
    """
    accountId channelId childSessionKey conversationId counterScope from messageId replyToId runId senderId
    sessionId sessionKey toolCallId
    """.split()  # noqa: SIM905
)
_ID = re.compile(r"(?=.*[0-9:])[\w+@.-]{1,40}+(?:[:|][\w+@.-]{1,40}+){0,6}", re.ASCII)
_ID_WORD = re.compile(r"agent|main|direct|group|channel|call|([A-Z]?[a-z]{3,}|[A-Z]{4,})")
_MOST_ID_LETTERS = 20
_TOOL_NAME = re.compile(r"[\w.:-]{1,64}", re.ASCII)


def is_stock_value(text: str) -> bool:
    return not text or text in _VALUES or bool(_VALUE.fullmatch(text))


def is_id(key: str | int, text: str) -> bool:
    """Whether the field is one for an id, and holds too few words to be anything else."""
    if key not in _ID_KEYS or not _ID.fullmatch(text):
        return False
    return sum(map(len, _ID_WORD.findall(text))) <= _MOST_ID_LETTERS


def is_tool_name(text: str) -> bool:
    return bool(_TOOL_NAME.fullmatch(text))
