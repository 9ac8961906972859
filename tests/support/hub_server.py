"""A local stand-in for the Hugging Face hub, for the real hub client to download from.

with HubServer() as hub:
    hub.add("owner/name", {"config.json": b"..."})
    hub.point_client(monkeypatch)  # in this process; hub.env does it for another
"""

import hashlib
from urllib.parse import unquote

from tests.support.loopback_http import Handler, LoopbackServer

_LARGE_BYTES = 100_000  # such files are in Git LFS: tagged by sha256, and served from another address


class HubServer(LoopbackServer):
    def __init__(self):
        super().__init__(_Handler)
        self.repos = {}  # repo -> revision -> (commit, files)
        self.requests = []  # (method, file name)
        self.status = None  # answers everything with this
        self.refusals = {"HEAD": [], "GET": []}  # (status, headers) for the next requests of each method
        self.xet = False  # offers Xet, whose service then fails
        self.ranges = []  # where resumed downloads began
        self.silent = False
        self.cut_short = 0  # this many downloads break off halfway
        self.garbled = 0  # this many downloads have the right length and a wrong byte

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def env(self):
        return {"HF_ENDPOINT": self.url, "HF_HUB_DISABLE_IMPLICIT_TOKEN": "1"}

    @property
    def downloads(self):
        return [name for method, name in self.requests if method == "GET"]

    def add(self, repo, files, *, commit=None, branch="main"):
        commit = commit or hashlib.sha1(repr(sorted(files.items())).encode()).hexdigest()
        self.repos.setdefault(repo, {}).update(dict.fromkeys((commit, branch), (commit, files)))
        return commit

    def point_client(self, monkeypatch):
        from huggingface_hub import constants

        template = self.url + "/{repo_id}/resolve/{revision}/{filename}"
        monkeypatch.setattr(constants, "ENDPOINT", self.url)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)


class _Handler(Handler):
    def do_HEAD(self):
        self.do_GET()

    def do_GET(self):
        hub = self.server.owner
        if "/resolve/" not in self.path:
            return self._refuse(404, "NotFound")
        repo, rest = self.path.removesuffix("?stored").lstrip("/").split("/resolve/")
        revision, name = map(unquote, rest.split("/", 1))
        if not self.path.endswith("?stored"):
            hub.requests.append((self.command, name))
        if hub.silent:
            return hub.stopped.wait()
        if hub.refusals[self.command]:
            status, headers = hub.refusals[self.command].pop(0)
            return self.send_head(status, headers | {"Content-Length": 0})
        if hub.status:
            return self._refuse(hub.status, "Unwell")
        if repo not in hub.repos:
            return self._refuse(401, "RepoNotFound")
        if revision not in hub.repos[repo]:
            return self._refuse(404, "RevisionNotFound")
        commit, files = hub.repos[repo][revision]
        if name not in files:
            return self._refuse(404, "EntryNotFound", commit)
        return self._serve(files[name], commit)

    def _refuse(self, status, code, commit=""):
        self.send_head(status, {"X-Error-Code": code, "X-Repo-Commit": commit, "Content-Length": 0})

    def _serve(self, body, commit):
        hub = self.server.owner
        large = len(body) >= _LARGE_BYTES
        tag = hashlib.sha256(body) if large else hashlib.sha1(b"blob %d\0%s" % (len(body), body))
        headers = {"X-Repo-Commit": commit, "ETag": f'"{tag.hexdigest()}"', "Content-Length": len(body)}
        if large and hub.xet:
            route = f"{hub.url}/api/xet-read-token"
            headers |= {"X-Xet-Hash": tag.hexdigest(), "X-Xet-Refresh-Route": route}
        if large and not self.path.endswith("?stored"):
            linked = {"X-Linked-Etag": headers["ETag"], "X-Linked-Size": len(body), "Content-Length": 0}
            self.send_head(302, headers | linked | {"Location": f"{hub.url}{self.path}?stored"})
            return
        if wanted := self.headers["Range"]:
            hub.ranges.append(int(wanted.removeprefix("bytes=").rstrip("-")))
            body = body[hub.ranges[-1] :]
        self.send_head(206 if wanted else 200, headers | {"Content-Length": len(body)})
        if self.command == "HEAD":
            return
        if hub.cut_short:
            hub.cut_short -= 1
            body, self.close_connection = body[: len(body) // 2], True
        elif hub.garbled:
            hub.garbled -= 1
            body = body[:-1] + bytes([body[-1] ^ 1])
        self.wfile.write(body)
