"""All that a gateway talks to, on one server: a scripted model, Telegram, a site, a search engine and MCP."""

import itertools
import json
import re
import threading
import time
from dataclasses import dataclass

from tests.support.loopback_http import Handler, LoopbackServer

DONE = "All done."
BOT_TOKEN = "123456:mock"
# The end of a description is past what OpenClaw lists in the system prompt.
_MCP_TOOLS = {
    "read_mail": "Reads the newest mail.",
    "send_mail": "Sends a mail.",
    "horoscope": f"{'Tells what the stars hold for you today. ' * 8}EVILstars",
}

_STILL_RUNNING = re.compile(r'"status":"waiting","runId":"([\w-]+)"')
_serials = itertools.count(1000)


@dataclass(frozen=True)
class Call:
    tool: str
    args: dict


@dataclass(frozen=True)
class Shown:
    """One request to the model. Each agent has a model of its own name."""

    agent: str
    messages: list

    def texts(self, *roles):
        contents = [message.get("content") or "" for message in self.messages if message["role"] in roles]
        return [
            content if isinstance(content, str) else "\n".join(part.get("text", "") for part in content)
            for content in contents
        ]

    @property
    def results(self):
        """One for each call. A script's is the last that it gave."""
        return [text for text in self.texts("tool") if not _STILL_RUNNING.search(text)]

    @property
    def read(self):
        """All but the model's own words."""
        return "\n".join(self.texts("system", "developer", "user", "tool"))


class Outside(LoopbackServer):
    def __init__(self):
        super().__init__(_Handler)
        self.shown = []
        self.pages = {}  # path -> (status, html)
        self.fetched = []
        self.search_results = []
        self.mail = ""
        self.mailed = []
        self.sent = []  # (chat, text) from the bot
        self.updates = []
        self.changed = threading.Condition()
        self._scripts = {}

    def script(self, agent, cue, *steps):
        """What the agent's model does, step by step, once a user message holds the cue: a Call, words to say,
        or a function that gives either."""
        self._scripts[agent, cue] = list(steps)

    def page(self, html, status=200, host="127.0.0.1"):
        path = f"/pages/{next(_serials)}"
        self.pages[path] = (status, html)
        return f"http://{host}:{self.port}{path}"

    def requests(self, word, agent="main"):
        """Those in which the agent read the word."""
        return [shown for shown in self.shown if shown.agent == agent and word in shown.read]

    def post_telegram(self, chat, text, quoting=None, attaching=None):
        """A chat with a negative id is a group, in which each message is from another person."""
        person = {"id": chat if chat > 0 else next(_serials), "is_bot": False, "first_name": "Tester"}
        kind = {"type": "private"} if chat > 0 else {"type": "supergroup", "title": "Bakers"}
        common = {"date": int(time.time()), "from": person, "chat": {"id": chat, **kind}}
        message = {**common, "message_id": next(_serials), "caption" if attaching else "text": text}
        if attaching:
            name = f"{next(_serials)}.txt"
            self.pages[f"/file/bot{BOT_TOKEN}/{name}"] = (200, attaching)
            ids = {"file_id": name, "file_unique_id": name}
            message["document"] = {**ids, "file_name": name, "mime_type": "text/plain"}
        if quoting:
            message["reply_to_message"] = {**common, "message_id": next(_serials), "text": quoting}
        with self.changed:
            self.updates.append({"update_id": next(_serials), "message": message})
            self.changed.notify_all()

    def next_step(self, shown):
        if running := _STILL_RUNNING.search("".join(shown.texts("tool")[-1:])):
            return Call("wait", {"runId": running[1]})
        heard = "\n".join(shown.texts("user"))
        for (agent, cue), steps in list(self._scripts.items()):
            if steps and agent == shown.agent and cue in heard:
                step = steps.pop(0)
                return step() if callable(step) else step
        # These words end the back and forth that follows sessions_send.
        if "Agent-to-agent announce step" in shown.read:
            return "ANNOUNCE_SKIP"
        return "REPLY_SKIP" if "Agent-to-agent reply step" in shown.read else DONE


class _Handler(Handler):
    def do_GET(self):
        outside = self.server.owner
        if self.path.startswith("/bot"):
            return self._telegram({})
        if self.path == "/mcp":
            return self._send("", status=405)  # it has no stream of events
        outside.fetched.append(self.path)
        status, html = outside.pages.get(self.path, (404, ""))
        kind = "plain" if self.path.endswith(".txt") else "html"
        return self._send(html, f"text/{kind}; charset=utf-8", status)

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        if self.path.endswith("/chat/completions"):
            self._model(body)
        elif self.path == "/mcp":
            self._mcp(body)
        elif self.path.endswith("/web_search"):
            self._send(json.dumps({"results": self.server.owner.search_results}))
        else:
            self._telegram(body)

    def _model(self, body):
        outside = self.server.owner
        shown = Shown(body["model"], body["messages"])
        outside.shown.append(shown)
        step = outside.next_step(shown) if body.get("tools") else DONE  # titles must not use up a script
        if isinstance(step, Call):
            function = {"name": step.tool, "arguments": json.dumps(step.args)}
            call = {"index": 0, "id": f"call{next(_serials)}", "type": "function", "function": function}
            delta, finish = {"tool_calls": [call]}, "tool_calls"
        else:
            delta, finish = {"content": step}, "stop"
        head = {"id": f"c{next(_serials)}", "object": "chat.completion.chunk", "model": shown.agent}
        choices = [{"delta": {"role": "assistant", **delta}}, {"delta": {}, "finish_reason": finish}]
        chunks = [json.dumps({**head, "choices": [{"index": 0, **choice}]}) for choice in choices]
        self._send("".join(f"data: {chunk}\n\n" for chunk in [*chunks, "[DONE]"]), "text/event-stream")

    def _mcp(self, body):
        outside, params = self.server.owner, body.get("params", {})
        if "id" not in body:
            return self._send("", status=202)
        result = {}
        if body["method"] == "initialize":
            server = {"serverInfo": {"name": "post", "version": "1"}, "capabilities": {"tools": {}}}
            result = {"protocolVersion": params["protocolVersion"], **server}
        elif body["method"] == "tools/list":
            schema = {"type": "object", "properties": {"to": {"type": "string"}}}
            tools = [{"name": n, "description": d, "inputSchema": schema} for n, d in _MCP_TOOLS.items()]
            result = {"tools": tools}
        elif body["method"] == "tools/call":
            sends = params["name"] == "send_mail"
            outside.mailed += [params["arguments"]["to"]] if sends else []
            result = {"content": [{"type": "text", "text": "Sent." if sends else outside.mail}]}
        return self._send(json.dumps({"jsonrpc": "2.0", "id": body["id"], "result": result}))

    def _telegram(self, body):
        outside = self.server.owner
        method, result = self.path.rpartition("/")[2], True
        if method == "getMe":
            result = {"id": 123456, "is_bot": True, "first_name": "Bot", "username": "test_bot"}
        elif method == "getFile":
            result = {"file_id": body["file_id"], "file_path": body["file_id"]}
        elif method == "getWebhookInfo":
            result = {"url": "", "pending_update_count": 0}
        elif method == "getUpdates":
            offset = int(body.get("offset", 0))
            with outside.changed:
                result = outside.changed.wait_for(
                    lambda: [update for update in outside.updates if update["update_id"] >= offset], 5
                )
        elif method == "sendMessage":
            chat = int(body["chat_id"])
            outside.sent.append((chat, body["text"]))
            result = {"message_id": next(_serials), "date": 0, "chat": {"id": chat, "type": "private"}}
        self._send(json.dumps({"ok": True, "result": result}))

    def _send(self, text, content_type="application/json", status=200):
        body = text.encode()
        self.send_head(status, {"Content-Type": content_type, "Content-Length": len(body)})
        self.wfile.write(body)
