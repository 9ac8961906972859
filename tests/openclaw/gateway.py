"""A real OpenClaw gateway with two agents, `main` and `search`, and the ways to talk to it."""

import itertools
import json
import secrets
import shutil

import httpx
from pydantic.alias_generators import to_camel

from guardq_worker.launch.embedded import free_port
from tests.openclaw.outside import BOT_TOKEN, DONE, Call
from tests.support import plugin_paths
from tests.support.openclaw import OpenClaw
from tests.support.processes import Process
from tests.support.waiting import wait_until

_TOKEN = "test-token"
_HOOK_TOKEN = "hook-token"
_AGENTS = ("main", "search")
# How the model calls tools: most through `tool_call`, all directly, or from Code Mode's scripts.
WAYS = ("wrapped", "direct", "scripts")
OWNER = 111
CHROMIUM = shutil.which("chromium")
USUAL = {
    "redisUrl": {"source": "env", "provider": "default", "id": "FLEET_URL"},
    # Starting a turn can stall a gateway for seconds on a busy machine.
    "channel": {"timeoutMs": 60_000},
    "agent": {"timeoutMs": 60_000},
    "content": {"timeoutMs": 60_000},
    "web": {"timeoutMs": 60_000, "allowedHosts": ["127.0.0.1"]},
}

_chats = itertools.count(1_000_000)


def unique(stem="word"):
    return f"{stem}{secrets.token_hex(4)}"


def script(code):
    return Call("exec", {"code": code})


def _function(tool):
    server, is_mcp, name = tool.partition("__")
    return f"MCP.{server}.{to_camel(name)}" if is_mcp else tool


class Gateway:
    """Its folder's name is one of WAYS."""

    def __init__(self, folder, outside, redis_url):
        self.name, self.outside = folder.name, outside
        self.openclaw = OpenClaw(folder, {"FLEET_URL": redis_url})
        self.workspace = folder / "workspace"
        self.workspace.mkdir()
        self.port = free_port()
        self.process = None
        self.openclaw.write_config(self._base_config())

    def install(self):
        """As a user would, and returns the folder that the plugin went to."""
        done = self.openclaw.run(
            "plugins", "install", plugin_paths.tarball(), "--force", "--accept-capabilities"
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return self.openclaw.config_path.parent / "extensions" / "guardq"

    def configure(self, changes=None, *, hooks=None, **plugins):
        """The usual settings, with these sections changed. It waits for a running gateway to reload."""
        config = self.openclaw.read_config()
        entry = {
            "enabled": True,
            "hooks": {"allowConversationAccess": True} if hooks is None else hooks,
            "config": {**USUAL, "gatewayName": self.name, **(changes or {})},
        }
        if config["plugins"]["entries"].get("guardq") == entry:
            return
        config["plugins"]["entries"]["guardq"] = entry
        config["plugins"].update(plugins)
        reloads = self.process and self.process.log.count("hot reload applied")
        self.openclaw.write_config(config)
        if self.process:
            self.process.wait_for_log("hot reload applied", reloads + 1)

    def start(self):
        self.process = Process(self.openclaw.command("gateway", "run"), cwd=self.openclaw.folder)

    def wait_until_ready(self):
        self.process.wait_for_log("[gateway] ready")

    def close(self):
        if self.process:
            self.process.close()

    def call(self, tool, **args):
        if self.name == "scripts":
            return script(f"return await {_function(tool)}({json.dumps(args)});")
        return Call(tool, args) if self.name == "direct" else Call("tool_call", {"id": tool, "args": args})

    def send(self, message, **target):
        """The call by which `main` asks `search`, and waits for its reply."""
        target = target or {"sessionKey": "agent:search:main"}
        return self.call("sessions_send", message=message, timeoutSeconds=120, **target)

    def http(self, text, session=None):
        """The reply to a chat completion."""
        body = {"model": "openclaw/main", "messages": [{"role": "user", "content": text}]}
        session_header = {"x-openclaw-session-key": f"agent:main:{session or unique()}"}
        response = self.post("/v1/chat/completions", body, headers=session_header)
        return response.json()["choices"][0]["message"]["content"] if response.is_success else response.text

    def webhook(self, text):
        body = {"message": text, "agentId": "main", "deliver": False}
        return self.post("/hooks/agent", body, token=_HOOK_TOKEN)

    def post(self, path, body, token=_TOKEN, headers=None):
        return httpx.post(
            f"http://127.0.0.1:{self.port}{path}",
            json=body,
            headers={"Authorization": f"Bearer {token}", **(headers or {})},
            timeout=150,
            trust_env=False,
            verify=False,  # plain HTTP: loading the CA bundle for each request is slow
        )

    def rpc(self, method, **params):
        done = self.openclaw.run(
            "gateway", "call", method, "--json", "--timeout", "120000", "--params", json.dumps(params)
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)

    def use_tools(self, *calls, session=None):
        """Has `main` make the calls in a new session's first turn, and returns what it was shown for each."""
        cue = unique()
        self.outside.script("main", cue, *calls, DONE)
        assert self.http(f"Please do task {cue}.", session) == DONE
        return max((shown.results for shown in self.outside.requests(cue)), key=len)

    def _base_config(self):
        url = f"http://127.0.0.1:{self.outside.port}"
        models = [{"id": agent, "name": agent, "contextWindow": 200_000} for agent in _AGENTS]
        if self.name == "scripts":
            models[0]["compat"] = {"codeMode": "preferred"}  # as most current models are marked
        provider = {"baseUrl": f"{url}/v1", "apiKey": "unused", "api": "openai-completions", "models": models}
        entries = {agent: {"model": f"mock/{agent}"} for agent in _AGENTS}
        entries["main"] |= {"workspace": str(self.workspace), "subagents": {"allowAgents": ["search"]}}
        telegram = {"botToken": BOT_TOKEN, "apiRoot": url, "dmPolicy": "open", "allowFrom": ["*"]}
        telegram |= {"groupPolicy": "open", "groups": {"*": {"requireMention": True}}}
        telegram |= {"network": {"dangerouslyAllowPrivateNetwork": True}}  # its files are on loopback
        browser = {"headless": True, "noSandbox": True, "executablePath": CHROMIUM or "chromium"}
        return {
            "gateway": {
                "mode": "local",
                "bind": "loopback",
                "port": self.port,
                "auth": {"mode": "token", "token": _TOKEN},
                "http": {"endpoints": {"chatCompletions": {"enabled": True}}},
            },
            "hooks": {"enabled": True, "token": _HOOK_TOKEN},
            "browser": {**browser, "ssrfPolicy": {"allowedHostnames": ["127.0.0.1"]}},
            "update": {"checkOnStart": False},
            "discovery": {"mdns": {"mode": "off"}},
            "logging": {"file": str(self.openclaw.folder / "openclaw.log")},
            "models": {"providers": {"mock": provider}},
            "agents": {
                "ownership": "explicit",
                "entries": entries,
                "defaults": {
                    "model": {"primary": "mock/main"},
                    "skipBootstrap": True,
                    "heartbeat": {"every": "0m"},
                    "systemAgent": {"agentId": "main"},
                },
            },
            "bindings": [{"agentId": "main", "match": {"channel": "telegram", "accountId": "*"}}],
            "commands": {"ownerAllowFrom": [f"telegram:{OWNER}"]},
            "mcp": {"servers": {"post": {"url": f"{url}/mcp", "transport": "streamable-http"}}},
            "session": {"dmScope": "per-channel-peer"},
            "channels": {"telegram": {**telegram, "enabled": True, "streaming": {"mode": "off"}}},
            "tools": {
                **({"toolSearch": False} if self.name == "direct" else {}),
                "profile": "full",
                "sessions": {"visibility": "all"},
                "agentToAgent": {"enabled": True, "allow": list(_AGENTS)},
                "web": {
                    # OpenClaw's own address rules are opened, so that a refusal is the guard's.
                    "fetch": {
                        "cacheTtlMinutes": 0,
                        "ssrfPolicy": {"allowedHostnames": ["127.0.0.1", "localhost"]},
                    },
                    "search": {"provider": "ollama"},
                },
            },
            "plugins": {
                "allow": ["guardq", "telegram", "ollama", "web-readability", "browser"],
                "slots": {"memory": "none"},
                "entries": {"ollama": {"enabled": True, "config": {"webSearch": {"baseUrl": url}}}},
            },
        }


class Chat:
    """A person on Telegram, alone with the bot or in a group where it answers when it is mentioned."""

    def __init__(self, gateway, *, group=False, owner=False):
        self._outside, self._id = gateway.outside, OWNER if owner else next(_chats) * (-1 if group else 1)
        self.sender = f"telegram:{self._id}"
        self.session_key = f"agent:main:telegram:{'group' if group else 'direct'}:{self._id}"

    @property
    def replies(self):
        return [text for chat, text in self._outside.sent if chat == self._id]

    def post(self, text, **extras):
        self._outside.post_telegram(self._id, text, **extras)

    def say(self, text, **extras):
        """Returns the next reply."""
        before = len(self.replies)
        self.post(text, **extras)
        return wait_until(lambda: self.replies[before:], "a reply on Telegram", 150)[0]
