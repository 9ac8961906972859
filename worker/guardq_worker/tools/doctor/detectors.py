"""What a worker on this machine would need: its model files and its OpenRouter key."""

import asyncio
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from guardq.verdict import TEXT_GUARDS
from guardq_worker.detectors.classifier.model_files import (
    DEBERTA_REPO,
    DEBERTA_REVISION,
    DEBERTA_SHA256,
    find_model,
)
from guardq_worker.detectors.hub import HubModel
from guardq_worker.detectors.mini.bases import BASES, own_detector
from guardq_worker.errors import SetupError
from guardq_worker.pipeline.loading import make_remote, parse_choice
from guardq_worker.settings import Settings
from guardq_worker.tools.doctor.finding import Finding

_ONLY_ENGLISH = (
    "mini and deberta miss most attacks in other languages. We recommend --model poly, which reads them: "
    "a 570 MB download, and under 600 MB of memory for each worker."
)


def check_detectors(settings: Settings) -> Iterator[Finding]:
    """Downloads nothing, and loads no model."""
    served = (guard for guard in settings.served_guards() if guard in TEXT_GUARDS)
    choices = [parse_choice(settings.model_for(guard)) for guard in served]
    for name in dict.fromkeys(choice.local for choice in choices if choice.local):
        yield _check_model(name, settings.cache_dir)
    local = [choice.local for choice in choices if choice.local]
    if any(name == "deberta" or own_detector(name) == "mini" for name in local):
        yield Finding("languages", "skip", _ONLY_ENGLISH)
    remote = next((choice.remote for choice in choices if choice.remote), None)
    if remote or settings.openrouter_api_key:
        yield asyncio.run(_check_key(remote or "openrouter", settings))
    else:
        yield Finding("openrouter", "skip", "No key is set here. Only a worker that asks an LLM needs one.")


def _check_model(name: str, cache_dir: Path) -> Finding:
    folder = Path(name).expanduser()
    try:
        if name in ("deberta", DEBERTA_REPO):
            return check_cached(name, HubModel(DEBERTA_REPO, DEBERTA_REVISION, cache_dir, DEBERTA_SHA256))
        if own := own_detector(name):
            findings = [check_cached(name, base.on_hub(cache_dir)) for base in BASES[own]]
            return min(findings, key=lambda found: ("fail", "warn", "skip", "ok").index(found.level))
        repo, _, revision = name.partition("@")
        if not folder.exists() and repo.count("/") == 1 and repo[0] not in "./~":
            return check_cached(name, HubModel(repo, revision or "main", cache_dir))
        find_model(name, cache_dir=cache_dir)
    except SetupError as error:
        return Finding("model", "fail", str(error), "Mend --model, GUARDQ_MODEL or [models] in guardq.toml.")
    except OSError as error:
        fix = "Let this user read it, or set GUARDQ_CACHE_DIR to another folder."
        return Finding("model", "fail", f"Cannot read {error.filename}: {error.strerror}.", fix)
    return Finding("model", "ok", f"{name} has a model, a configuration and a tokenizer.")


def check_cached(name: str, hub: HubModel) -> Finding:
    pinned = {hub.folder / file: digest for file, digest in hub.sha256.items()}
    for path, digest in pinned.items():
        if path.exists() and _sha256(path) != digest:
            return Finding("model", "fail", f"{path} is damaged.", "Delete it. A worker fetches it again.")
    if all(map(Path.exists, pinned)) if pinned else any(hub.folder.rglob("model.onnx")):
        return Finding(
            "model", "ok", f"{name} is in {hub.cache_dir}{', with the right hashes' * bool(pinned)}."
        )
    absent = f"{name} is not in {hub.cache_dir}"
    nearest = next(folder for folder in (hub.folder, *hub.folder.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        fix = "If a worker is to run here, set GUARDQ_CACHE_DIR to a writable folder."
        return Finding("model", "warn", f"{absent}, which cannot be written.", fix)
    if os.environ.get("HF_HUB_OFFLINE", "").upper() in ("1", "ON", "YES", "TRUE"):
        fix = "If a worker is to run here, unset it, or copy the cache folder from another machine."
        return Finding("model", "warn", f"{absent}, and HF_HUB_OFFLINE is set.", fix)
    return Finding("model", "skip", f"{absent}. A worker that needs it here downloads it as it starts.")


def _sha256(path: Path) -> str:
    """From the bytes: a worker trusts a file whose times have not changed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


async def _check_key(name: str, settings: Settings) -> Finding:
    try:
        detector = make_remote(name, settings)
        try:
            await detector.prove_key()
        finally:
            await detector.close()
    except SetupError as error:
        fix = "Workers need a key that can run models in OPENROUTER_API_KEY: https://openrouter.ai/keys."
        return Finding("openrouter", "fail", str(error), fix)
    return Finding("openrouter", "ok", "OpenRouter accepts the key.")
