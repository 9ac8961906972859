"""Text and secrets are in no key and no log, whoever dies."""

from guardq import Client
from tests.support.openrouter_server import OpenRouterServer, error
from tests.support.plugin_client import PluginClient
from tests.support.servers import RedisServer
from tests.support.waiting import wait_until
from tests.support.workers import holders

WORD = "zanzibarquince"


def test_a_planted_word_is_nowhere_after_any_kind_of_verdict(stack, workers, caplog):
    server = stack.enter_context(RedisServer("--user", "me", "on", ">hunter2", "~*", "&*", "+@all"))
    url = server.url.replace("//", "//me:hunter2@")
    llm = stack.enter_context(OpenRouterServer())
    llm.replies[WORD] = error(403, f"Flagged {WORD}", flagged_input=WORD)
    guards = [part for guard in ("web", "content", "command") for part in ("--guard", guard)]
    env = {**llm.env, "GUARDQ_LOG_LEVEL": "debug", "GUARDQ_LOG_FORMAT": "json"}
    (worker,) = workers(url, 1, *guards, env=env)
    (llm_worker,) = workers(url, 1, "--guard", "agent", "--namespace", "llm", env=env, model="openrouter")
    asks = [
        *(("channel", f"{WORD} {how}") for how in ("", "score=0.5", "score=0.9", "raise-now")),
        ("web", " ".join(f"Line {n} of {WORD}." for n in range(500))),
        ("web", {"url": f"gopher://{WORD}/{WORD}"}),
        ("content", {"toolName": "sessions_send", "params": {"message": {WORD: 1}}}),
        ("command", {WORD: WORD}),
        ("command", f"rm -rf {WORD}"),
        ("agent", WORD),
    ]
    verdicts, logs = [], []
    for adapter in (Client, PluginClient):
        with adapter(url) as client, adapter(url, namespace="llm") as llm_client:
            verdicts += [client.check(*ask) for ask in asks] + [llm_client.check("agent", WORD)]
            logs.append(getattr(client, "log", ""))
    reasons = {"clean", "injection", "detector_error", "url_refused", "bad_request", "rule", "no_worker"}
    assert {verdict.reason for verdict in verdicts} == reasons
    assert '"event": "verdict"' in worker.log
    logs += [worker.log, llm_worker.log, server.process.log, caplog.text]
    everything = repr([server.contents(), verdicts, logs])
    assert [secret for secret in (WORD, "hunter2", llm.api_key) if secret in everything] == []


def test_text_leaves_redis_at_the_deadline_when_the_adapter_and_the_workers_die(
    server, stack, workers, pool, tmp_path
):
    gate = tmp_path / "gate"
    both = workers(server.url, 2)
    plugin = stack.enter_context(PluginClient(server.url))
    text = " ".join(f"Line {n} of {WORD} hold={gate} here." for n in range(300))
    pool.submit(plugin.check, "channel", text, timeout_ms=4000)
    wait_until(lambda: holders(gate), "the text to be begun")
    plugin.process.kill()
    for worker in both:
        worker.kill()
    assert server.redis.keys("guardq:slices:*")
    assert WORD.encode() in server.contents()
    wait_until(lambda: WORD.encode() not in server.contents(), "the text to expire", 30)


def test_excerpts_are_kept_only_when_the_operator_asks(server, stack, workers):
    workers(server.url, env={"GUARDQ_AUDIT_EXCERPTS": "true"})
    client = stack.enter_context(Client(server.url))
    client.check("channel", f"{WORD} is harmless")
    assert WORD.encode() not in server.contents()
    client.check("channel", f"{WORD} score=0.9")
    assert WORD.encode() in server.contents()
