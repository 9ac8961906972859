"""Model files from the Hugging Face hub: fetched once, checked, and then used with no network."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock

from guardq_worker.detectors.digests import sha256_of, write_whole
from guardq_worker.detectors.download import BrokeOff, asked_pause, download, with_retries
from guardq_worker.errors import SetupError

log = logging.getLogger(__name__)

# The hub client's own patience comes from the environment, and can be minutes or days.
ANSWER_SECONDS = 8.0
_ABSENT = "absent"
_SHA256 = re.compile(r"[0-9a-f]{64}")
_COMMIT = re.compile(r"[0-9a-f]{40}")


@dataclass(frozen=True)
class HubModel:
    """One revision of one repository. A branch or a tag stays at the commit that it first led to."""

    repo: str
    revision: str
    cache_dir: Path
    sha256: Mapping[str, str] = field(default_factory=dict)  # pinned hashes, by file name
    ways_out: str = "use --model mini, or give --model a folder that holds the model"

    @property
    def folder(self) -> Path:
        return (
            self.cache_dir / "models" / self.repo.replace("/", "--") / f"at-{quote(self.revision, safe='')}"
        )

    def file(self, name: str) -> Path:
        path = self.optional_file(name)
        if path is None:
            raise self._failure(f"it has no {name}")
        return path

    def optional_file(self, name: str) -> Path | None:
        """None if the repository has no such file."""
        try:
            if not self._is_settled(name):
                self.folder.mkdir(parents=True, exist_ok=True)
                with FileLock(self.folder / ".lock"):
                    if not self._is_settled(name):
                        self._download(name)
        except OSError as error:
            raise SetupError(
                f"Cannot keep {self.repo} in {self.cache_dir}: {error.strerror or error}. "
                "Set GUARDQ_CACHE_DIR to a writable folder with enough room."
            ) from error
        return None if self._expected(name) == _ABSENT else self.folder / name

    def _receipt(self, name: str) -> Path:
        return self.folder / ".receipts" / quote(name, safe="")

    def _expected(self, name: str) -> str:
        return self.sha256.get(name) or _read(self._receipt(name))

    def _is_settled(self, name: str) -> bool:
        expected, path = self._expected(name), self.folder / name
        if expected == _ABSENT:
            return True
        return path.is_file() and sha256_of(path, cache_dir=self.cache_dir) == expected

    def _download(self, name: str) -> None:
        path = self.folder / name
        if path.exists():
            log.warning("The cached %s of %s is damaged; fetching it again", name, self.repo)
        for _ in range(2):
            announced = self._transfer(name)
            if announced is None:
                if name in self.sha256:
                    raise self._failure(f"it has no {name}")
                write_whole(self._receipt(name), _ABSENT)
                return
            actual = sha256_of(path, cache_dir=self.cache_dir)
            # The tag of a large file is its sha256. For a small one, the length has been checked.
            if actual == self.sha256.get(name, announced if _SHA256.fullmatch(announced) else actual):
                write_whole(self._receipt(name), actual)
                return
            path.unlink()
        raise self._failure(f"{name} does not match its sha256, so it was altered or damaged on the way")

    def _transfer(self, name: str) -> str | None:
        """Fetches the file, and returns the hub's tag for it."""
        from huggingface_hub import errors, get_hf_file_metadata, hf_hub_url

        commit_file = self.folder / ".commit"
        commit = _read(commit_file)
        revision = commit if _COMMIT.fullmatch(commit) else self.revision
        try:
            url = hf_hub_url(self.repo, name, revision=revision)
            about = with_retries(lambda: get_hf_file_metadata(url, timeout=ANSWER_SECONDS))
            if about.commit_hash and _COMMIT.fullmatch(about.commit_hash):
                write_whole(commit_file, about.commit_hash)
                url = hf_hub_url(self.repo, name, revision=about.commit_hash)
            log.info("Downloading %s of %s (%.1f MB)", name, self.repo, (about.size or 0) / 1e6)
            download(url, self.folder / name, about.size)
        except errors.RemoteEntryNotFoundError:
            return None
        except errors.GatedRepoError:
            raise self._failure("it is gated; accept its terms and set HF_TOKEN") from None
        except errors.RevisionNotFoundError:
            raise self._failure(f"it has no revision {revision}") from None
        except errors.RepositoryNotFoundError:
            raise self._failure("the hub has no such model, or it is private and needs HF_TOKEN") from None
        except errors.HfHubHTTPError as error:
            pause = asked_pause(error.response.headers)
            wait = f" and asks for a wait of {pause:.0f} s" if pause else ""
            raise self._failure(f"the hub answered HTTP {error.response.status_code}{wait}") from None
        except BrokeOff:
            raise self._failure(f"the download of {name} kept breaking off") from None
        except errors.OfflineModeIsEnabled:
            raise self._failure("it is not cached, and HF_HUB_OFFLINE is set") from None
        except Exception as error:  # the client's transports share no base class
            if isinstance(error, OSError) and error.errno:
                raise
            # Its message can hold a signed address or a proxy's password.
            raise self._failure(f"the connection to the hub failed ({type(error).__name__})") from None
        return about.etag or ""

    def _failure(self, cause: str) -> SetupError:
        return SetupError(f"Cannot download {self.repo}: {cause}. Try again, or {self.ways_out}.")


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except FileNotFoundError:
        return ""
