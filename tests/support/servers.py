"""A real server on loopback: Redis where it is installed, and otherwise Valkey."""

import shutil
import socket
import tempfile

from guardq.address import connect
from guardq_worker.launch.embedded import free_port
from guardq_worker.launch.server_program import bundled_valkey
from tests.support.processes import Process
from tests.support.waiting import wait_until


def valkey_binary():
    return shutil.which("valkey-server") or str(bundled_valkey())


def redis_binary():
    return shutil.which("redis-server") or valkey_binary()


class RedisServer:
    def __init__(self, *options):
        self._options = options
        self._folder = tempfile.TemporaryDirectory(prefix="guardq-test-")
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.redis = connect(self.url)
        self.start()

    def start(self):
        """Also starts it again, empty, after `process.close()`."""
        usual = ["--port", self.port, "--bind", "127.0.0.1", "--save", "", "--dir", self._folder.name]
        self.process = Process([redis_binary(), *usual, *self._options])
        wait_until(self._listening, "Redis to listen")

    def _listening(self):
        assert self.process.alive, self.process.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def contents(self):
        """Every key and value, as bytes to search."""
        readers = {
            b"string": self.redis.get,
            b"hash": self.redis.hgetall,
            b"set": self.redis.smembers,
            b"list": lambda key: self.redis.lrange(key, 0, -1),
            b"zset": lambda key: self.redis.zrange(key, 0, -1),
            b"stream": self.redis.xrange,
            b"none": lambda key: None,
        }
        return repr({key: readers[self.redis.type(key)](key) for key in self.redis.scan_iter()}).encode()

    def close(self):
        self.redis.close()
        self.process.close()
        self._folder.cleanup()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def add_sentinel(stack, master, folder):
    """A replica of `master`, and a sentinel that watches both as `main`, with its port."""
    master.redis.config_set("repl-diskless-sync-delay", 0)
    replica = stack.enter_context(RedisServer("--replicaof", "127.0.0.1", master.port))
    wait_until(lambda: replica.redis.info("replication")["master_link_status"] == "up", "the replica")
    port, config = free_port(), folder / "sentinel.conf"
    config.write_text(
        f"port {port}\nbind 127.0.0.1\nsentinel monitor main 127.0.0.1 {master.port} 1\n"
        "sentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 5000\n"
    )
    sentinel = stack.enter_context(Process([redis_binary(), config, "--sentinel"], cwd=folder))
    sentinel.wait_for_log("+slave")
    return replica, sentinel, port
