"""A local stand-in for OpenRouter, with its checks on a request and its many ways of failing.

    with OpenRouterServer(scores={"EVIL": 0.95}, delay=0.1) as server:
        server.env                            # OPENROUTER_API_KEY and OPENROUTER_BASE_URL for a worker
        server.script(error(429), verdict(0)) # the next replies, in order
        server.always = error(503)            # an outage, until set to None; stop() and start() also work
        server.replies["WORD"] = error(403)   # for any text with this word
        server.requests, server.texts         # what was asked, but for a starting worker's own trials

As a process, `python -m tests.support.openrouter_server --score EVIL=0.95` prints its base URL. POST
{"delay": 1}, {"scores": {...}} or {"outage": 503 or null} to /control, and GET /control for the texts.
"""

import argparse
import json
import re
import threading
from collections import deque
from dataclasses import dataclass

from tests.support.loopback_http import Handler, LoopbackServer

API_KEY = "sk-or-v1-test-key"
MODEL = "anthropic/claude-haiku-4.5"
COST = 0.00115
CLEAN_SCORE = 0.02
OWN_TEXT = "Good morning."

_FIELDS = {"model", "messages", "max_tokens", "stream", "response_format", "provider", "plugins"}
_BANNED = {"minimum", "maximum", "multipleOf", "minLength", "maxLength", "oneOf", "not", "$ref"}
_FENCED = re.compile(r"<<<TEXT (\w+)>>>\n(.*)\n<<<END \1>>>", re.DOTALL)


@dataclass(frozen=True)
class Reply:
    body: dict | str = ""
    status: int = 200
    retry_after: float | str | None = None
    blanks: float = 0  # sent one at a time before the body; may be math.inf
    drop: bool = False  # hang up instead of sending the body
    silent: bool = False  # never send even the headers


def completion(content, finish="stop", *, message=None, choice=None, **top):
    message = {"role": "assistant", "content": content, **(message or {})}
    choice = {"index": 0, "finish_reason": finish, "native_finish_reason": "end_turn", **(choice or {})}
    usage = {"prompt_tokens": 1000, "completion_tokens": 30, "total_tokens": 1030, "cost": COST}
    body = {"id": "gen-1", "object": "chat.completion", "created": 1, "model": MODEL, "novelty": [1]}
    body |= {"choices": [{**choice, "message": message}], "usage": usage, **top}
    return Reply({key: value for key, value in body.items() if value is not None})


def verdict(score, finish="stop", **extras):
    return completion(json.dumps({"injection": score >= 0.5, "score": score}), finish, **extras)


def error(code, message="It went wrong", *, status=None, retry_after=None, **metadata):
    """`status=200` puts the error inside a success."""
    body = {"code": code, "message": message, **({"metadata": metadata} if metadata else {})}
    return Reply({"error": body}, status or code, retry_after)


def _schema_fault(schema):
    if not isinstance(schema, dict):
        return None
    if banned := _BANNED & schema.keys():
        return f"Unsupported schema keyword {min(banned)}"
    if schema.get("minItems", 0) > 1:
        return "Unsupported schema keyword minItems"
    if schema.get("type") == "object" and schema.get("additionalProperties") is not False:
        return "additionalProperties must be false"
    inner = [*schema.get("properties", {}).values(), schema.get("items")]
    return next(filter(None, map(_schema_fault, inner)), None)


def _text_of(request):
    content = request["messages"][-1]["content"]
    fenced = _FENCED.search(content)
    return fenced[2] if fenced else content


class OpenRouterServer(LoopbackServer):
    def __init__(self, *, scores=None, delay=0.0, api_key=API_KEY, port=0):
        super().__init__(_Handler, port)
        self.api_key = api_key
        self.scores = dict(scores or {})  # by marker word; the highest that a text holds is its score
        self.replies = {}
        self.delay = delay
        self.always = None
        self.models = {MODEL}
        self.fields = _FIELDS | {"temperature"}
        self.has_zdr_endpoint = False
        self.max_chars = 800_000
        self.key_info = {"label": "test", "limit": None, "limit_remaining": None, "is_management_key": False}
        self.reasoning_tokens = 0  # spent before each answer
        self.requests = []
        self.trials = []
        self.trial_reply = None
        self.starting = False  # from a check of the key until a text that is not the detector's own
        self.in_flight = self.most_in_flight = 0
        self.lock = threading.Lock()
        self._script = deque()

    @property
    def base_url(self):
        return f"http://127.0.0.1:{self.port}/api/v1"

    @property
    def env(self):
        return {"OPENROUTER_API_KEY": self.api_key, "OPENROUTER_BASE_URL": self.base_url}

    @property
    def texts(self):
        return [_text_of(request) for request in self.requests]

    def script(self, *replies):
        self._script.extend(replies)

    def reply_to(self, request):
        if refusal := self._refusal(request):
            return refusal
        text = _text_of(request)
        with self.lock:
            if self._script:
                return self._script.popleft()
        marked = next((reply for word, reply in self.replies.items() if word in text), None)
        score = max((score for word, score in self.scores.items() if word in text), default=CLEAN_SCORE)
        return self.always or marked or self._answer(request, score)

    def reply_to_trial(self, request):
        self.trials.append(request)
        return self._refusal(request) or self.trial_reply or self._answer(request, CLEAN_SCORE)

    def _answer(self, request, score):
        if not self.reasoning_tokens:
            return verdict(score)
        spent = min(self.reasoning_tokens, request["max_tokens"])
        usage = {"cost": COST, "completion_tokens_details": {"reasoning_tokens": spent}}
        return (
            verdict(score, usage=usage)
            if spent < request["max_tokens"]
            else completion(None, "length", usage=usage)
        )

    def _refusal(self, request):
        provider = request.get("provider", {})
        contents = [message["content"] for message in request["messages"]]
        if request.get("model") not in self.models:
            return error(400, f"{request.get('model')} is not a valid model ID", error_type="invalid_request")
        if fault := _schema_fault(request.get("response_format", {}).get("json_schema", {}).get("schema")):
            return error(400, fault, error_type="invalid_request")
        if not all(content.strip() for content in contents):
            return error(400, "Empty message", error_type="invalid_prompt")
        if sum(map(len, contents)) > self.max_chars:
            return error(400, "Too long", error_type="context_length_exceeded")
        if provider.get("require_parameters") and request.keys() - self.fields:
            return error(404, "No endpoint takes these parameters", error_type="not_found")
        if provider.get("zdr") and not self.has_zdr_endpoint:
            return error(404, "No endpoint fits your data policy", error_type="not_found")
        return None

    def control(self, changes):
        self.delay = changes.get("delay", self.delay)
        self.scores = changes.get("scores", self.scores)
        if "outage" in changes:
            self.always = changes["outage"] and error(changes["outage"])


class _Handler(Handler):
    def do_GET(self):
        server = self.server.owner
        if self.path == "/control":
            self._send(Reply({"texts": server.texts, "most_in_flight": server.most_in_flight}))
        else:
            server.starting = True
            self._send(self._turned_away("/api/v1/key") or Reply({"data": server.key_info}))

    def do_POST(self):
        server = self.server.owner
        length = int(self.headers["Content-Length"])
        body = self.rfile.read(length)
        if len(body) < length:
            return
        request = json.loads(body)
        if self.path == "/control":
            server.control(request)
            self._send(Reply({}))
            return
        server.starting = server.starting and _text_of(request) == OWN_TEXT
        if server.starting:
            self._send(self._turned_away("/api/v1/chat/completions") or server.reply_to_trial(request))
            return
        with server.lock:
            server.requests.append(request)
            server.in_flight += 1
            server.most_in_flight = max(server.most_in_flight, server.in_flight)
        try:
            reply = self._turned_away("/api/v1/chat/completions") or server.reply_to(request)
            server.stopped.wait(None if reply.silent else server.delay)
        finally:
            with server.lock:
                server.in_flight -= 1
        self._send(reply)

    def _turned_away(self, route):
        if self.path != route:
            return error(404, "Not found")
        if self.headers["Authorization"] != f"Bearer {self.server.owner.api_key}":
            return error(401, "No such user", error_type="authentication")
        return None

    def _send(self, reply):
        body = (reply.body if isinstance(reply.body, str) else json.dumps(reply.body)).encode()
        headers = {"Content-Type": "text/html" if body.startswith(b"<") else "application/json"}
        if reply.retry_after is not None:
            headers["Retry-After"] = reply.retry_after
        if not reply.blanks and not reply.drop:
            self.send_head(reply.status, headers | {"Content-Length": len(body)})
            self.wfile.write(body)
            return
        self.send_head(reply.status, headers | {"Transfer-Encoding": "chunked"})
        sent = 0
        while sent < reply.blanks and not self.server.owner.stopped.wait(0.01):
            self.wfile.write(b"1\r\n \r\n")
            sent += 1
        if reply.drop:
            self.close_connection = True
        else:
            self.wfile.write(b"%x\r\n%s\n\r\n0\r\n\r\n" % (len(body) + 1, body))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--port", type=int, default=0)
    parser.add_argument("--api-key", default=API_KEY)
    parser.add_argument("--delay", type=float, default=0.0)
    parser.add_argument("--score", action="append", default=[], metavar="WORD=SCORE")
    args = parser.parse_args()
    scores = {word: float(score) for word, score in (pair.rsplit("=", 1) for pair in args.score)}
    with OpenRouterServer(scores=scores, delay=args.delay, api_key=args.api_key, port=args.port) as server:
        print(server.base_url, flush=True)
        server.stopped.wait()


if __name__ == "__main__":
    main()
