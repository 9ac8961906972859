"""Audit entries written straight to Redis, and a Redis with the users who write and read them."""

import json
import subprocess
import tempfile
from pathlib import Path

from guardq.address import connect
from guardq.call import new_id
from tests.support.processes import clean_environment
from tests.support.servers import RedisServer

WORKERS, ADAPTERS, FLAGGED = (f"guardq:audit:{name}" for name in ("workers", "adapters", "flagged"))

_ACL_SCRIPT = Path(__file__).parents[2] / "compose/redis/acl.sh"


def password_of(user):
    return f"the-secret-of-the-{user}"


class GuardedRedis(RedisServer):
    """With the users that the compose file's Redis has. `url` and `redis` are the admin's."""

    def __init__(self):
        users = ("gateway", "worker", "observer", "admin")
        passwords = {f"GUARDQ_{user.upper()}_PASSWORD": password_of(user) for user in users}
        self._acl = tempfile.NamedTemporaryFile(suffix=".acl")  # noqa: SIM115
        subprocess.run(["sh", _ACL_SCRIPT], env=clean_environment(**passwords), stdout=self._acl, check=True)
        super().__init__("--aclfile", self._acl.name)
        self.url = self.url_of("admin")
        self.redis = connect(self.url)

    def url_of(self, user):
        return f"redis://{user}:{password_of(user)}@127.0.0.1:{self.port}"

    def grant(self, user, *rules):
        self.redis.execute_command("ACL", "SETUSER", user, *rules)

    def close(self):
        super().close()
        self._acl.close()


def write_entry(redis, stream=WORKERS, *, at="*", entry=None, **verdict):
    """Returns the verdict's id."""
    verdict = {"id": new_id(), "guard": "channel", "action": "pass", "reason": "clean", **verdict}
    redis.xadd(stream, {"entry": json.dumps({"verdict": verdict, **(entry or {})})}, id=at)
    return verdict["id"]


def write_failure(redis, **fields):
    return write_entry(redis, ADAPTERS, **{"action": "block", "reason": "timeout", **fields})
