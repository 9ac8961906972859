import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from guardq_worker.detectors import download
from guardq_worker.detectors import hub as hub_module
from guardq_worker.detectors.digests import sha256_of
from guardq_worker.detectors.hub import HubModel
from guardq_worker.errors import SetupError

REPO = "acme/guard"
WEIGHTS = bytes(range(256)) * 500
FILES = {"onnx/model.onnx": WEIGHTS, "config.json": b"{}"}
PINS = {name: hashlib.sha256(body).hexdigest() for name, body in FILES.items()}


@pytest.fixture(params=[PINS, {}], ids=["pinned", "unpinned"])
def model(request, hub, tmp_path):
    return HubModel(REPO, hub.add(REPO, FILES), tmp_path, request.param)


def test_what_is_cached_or_known_to_be_absent_needs_no_network(model, hub):
    for _ in range(2):
        assert model.file("onnx/model.onnx").read_bytes() == WEIGHTS
        assert model.optional_file("vocab.txt") is None
        hub.stop()


@pytest.mark.parametrize("damaged", [WEIGHTS[:1000], WEIGHTS[:-1] + b"!"], ids=["cut short", "one byte"])
def test_a_damaged_cache_is_mended_or_refused_but_never_used(damaged, model, hub):
    model.file("onnx/model.onnx").write_bytes(damaged)
    hub.status = 503
    with pytest.raises(SetupError, match="HTTP 503"):
        model.file("onnx/model.onnx")
    hub.status = None
    assert model.file("onnx/model.onnx").read_bytes() == WEIGHTS


def test_a_garbled_download_is_fetched_again(model, hub):
    hub.garbled = 1
    assert model.file("onnx/model.onnx").read_bytes() == WEIGHTS
    assert len(hub.downloads) == 2


def test_a_download_that_breaks_off_is_finished(hub, tmp_path):
    hub.cut_short = 1
    assert HubModel(REPO, hub.add(REPO, FILES), tmp_path).file("onnx/model.onnx").read_bytes() == WEIGHTS
    assert hub.ranges == [len(WEIGHTS) // 2]


@pytest.fixture
def pauses(monkeypatch):
    pauses = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=pauses.append, time=lambda: 0))
    return pauses


@pytest.mark.parametrize("method", ["HEAD", "GET"])
def test_a_busy_hub_is_tried_again_when_it_says(method, model, hub, pauses):
    hub.refusals[method] = [
        (429, {"Retry-After": 7}),
        (503, {"Retry-After": "Thu, 01 Jan 1970 00:00:09 GMT"}),
        (429, {"RateLimit": '"resolvers";r=0;t=55'}),
        (502, {"Retry-After": "soon"}),
    ]
    assert model.file("onnx/model.onnx").read_bytes() == WEIGHTS
    assert pauses == pytest.approx([7, 9, 55, 0], abs=0.1)


@pytest.mark.parametrize("method", ["HEAD", "GET"])
@pytest.mark.parametrize(
    ("status", "headers", "waits", "cause"),
    [(503, {}, 4, "HTTP 503"), (429, {"Retry-After": 3600}, 0, "wait of 3600 s"), (400, {}, 0, "HTTP 400")],
)
def test_retries_are_bounded(method, status, headers, waits, cause, model, hub, pauses):
    hub.refusals[method] = [(status, headers)] * 50
    with pytest.raises(SetupError, match=cause):
        model.file("config.json")
    assert len(pauses) == waits
    assert not list(model.folder.glob("config.json*"))


def test_a_download_does_not_depend_on_xet(model, hub, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_DISABLE_XET", False)
    hub.xet = True
    assert model.file("onnx/model.onnx").read_bytes() == WEIGHTS


def test_a_file_that_differs_from_its_pin_is_refused_and_not_kept(hub, tmp_path):
    model = HubModel(REPO, hub.add(REPO, {"config.json": b"[]"}), tmp_path, PINS)
    with pytest.raises(SetupError, match="does not match its sha256"):
        model.file("config.json")
    assert not (model.folder / "config.json").exists()


def test_a_branch_that_moves_cannot_mix_two_commits(hub, tmp_path):
    hub.add(REPO, FILES)
    model = HubModel(REPO, "main", tmp_path)
    model.file("config.json")
    hub.add(REPO, {"onnx/model.onnx": b"newer"})
    assert model.file("onnx/model.onnx").read_bytes() == WEIGHTS


def test_workers_that_start_together_download_once(model, hub):
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: model.file("onnx/model.onnx").read_bytes(), range(4))) == {WEIGHTS}
    assert hub.downloads == ["onnx/model.onnx"]


@pytest.mark.parametrize(
    ("repo", "revision", "name", "cause"),
    [
        ("acme/other", "main", "config.json", "no such model"),
        (REPO, "v9", "config.json", "no revision v9"),
        (REPO, "main", "absent.json", "no absent.json"),
    ],
)
def test_a_wrong_name_says_which_part_is_wrong(repo, revision, name, cause, hub, tmp_path):
    hub.add(REPO, FILES)
    with pytest.raises(SetupError, match=f"{cause}.*--model mini.*folder"):
        HubModel(repo, revision, tmp_path).file(name)


def test_a_silent_or_absent_hub_fails_whatever_patience_the_environment_asks_for(hub, tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_ETAG_TIMEOUT", 1_000_000)
    monkeypatch.setattr(hub_module, "ANSWER_SECONDS", 0.2)
    hub.silent = True
    for _ in range(2):
        with pytest.raises(SetupError, match=r"connection to the hub failed.*--model mini"):
            HubModel(REPO, "main", tmp_path).file("config.json")
        hub.stop()


def test_a_cache_folder_that_cannot_be_made_is_named(hub, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SetupError, match="GUARDQ_CACHE_DIR"):
        HubModel(REPO, "main", tmp_path / "file").file("config.json")


def test_a_file_is_hashed_again_only_once_it_changes(tmp_path, monkeypatch):
    path = tmp_path / "weights"
    path.write_bytes(b"old")
    while not list(tmp_path.glob("digests/*")):  # a file that was written just now is not trusted
        sha256_of(path, cache_dir=tmp_path)
        time.sleep(0.01)
    with monkeypatch.context() as patch:
        patch.delattr(hashlib, "file_digest")
        assert sha256_of(path, cache_dir=tmp_path) == hashlib.sha256(b"old").hexdigest()
    path.write_bytes(b"new")
    assert sha256_of(path, cache_dir=tmp_path) == hashlib.sha256(b"new").hexdigest()
