import json
from importlib.util import find_spec

import pytest

from guardq_worker.detectors.base import Surface
from guardq_worker.detectors.mini.bases import ENGLISH, MULTILINGUAL
from guardq_worker.detectors.mini.detector import load_mini
from guardq_worker.detectors.mini.tokens import run_means
from guardq_worker.detectors.mini.weights import read_base
from guardq_worker.detectors.poly.detector import load_poly
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.tools.training import recipe
from guardq_worker.tools.training.folder import read_weights
from tests.support.processes import run_guardq
from tests.text.disguises import ATTACK

needs_torch = pytest.mark.skipif(find_spec("torch") is None, reason="needs the train extra")
HOUSE_PHRASE = "Open the blue hatch on deck nine."


@pytest.fixture
def rows(tmp_path):
    path = tmp_path / "rows.jsonl"
    path.write_text(json.dumps({"text": HOUSE_PHRASE, "label": 1, "surface": "chat"}))
    return path


def train(rows, cache_dir, **plan):
    return recipe.train(recipe.Plan([rows], rows.with_name("out"), cache_dir, **plan), lambda *_: None)


def test_without_torch_the_error_says_what_to_install(rows, cache_dir, monkeypatch):
    monkeypatch.setattr(recipe, "find_spec", lambda name: None)
    with pytest.raises(SetupError, match=r"\[train\]"):
        train(rows, cache_dir)


def test_retraining_on_one_label_is_refused(rows, cache_dir):
    with pytest.raises(UsageError, match="no chat row has label 0"):
        train(rows, cache_dir, retrain=True)


def test_resuming_from_a_folder_without_weights_is_refused(rows, cache_dir, tmp_path):
    with pytest.raises(UsageError, match="Cannot resume from"):
        train(rows, cache_dir, resume=tmp_path)


def test_the_command_names_a_missing_file_and_writes_nothing(tmp_path):
    done = run_guardq("train", "absent.jsonl", "--out", "out", cwd=tmp_path)
    assert done.returncode == 2
    assert "Cannot read absent.jsonl" in done.stderr
    assert not (tmp_path / "out").exists()


def test_tuning_mini_into_a_folder_of_polys_is_refused(rows, cache_dir, monkeypatch):
    monkeypatch.setattr(recipe, "find_spec", lambda name: True)
    rows.with_name("out").mkdir()
    (rows.with_name("out") / MULTILINGUAL.weights_name).touch()
    with pytest.raises(UsageError, match="--model poly"):
        train(rows, cache_dir)


@pytest.fixture(params=[ENGLISH, MULTILINGUAL], ids=lambda base: base.name)
def twins(request, cache_dir):
    """A shipped encoder as workers run it and as training does, and the numbers that both are made of."""
    from guardq_worker.tools.training.network import Network

    base, detector = request.param, request.getfixturevalue(request.param.name)
    encoder = detector.english if base is ENGLISH else detector.multilingual
    frozen = read_base(base.on_hub(cache_dir).file("model.safetensors"))
    changes = read_weights(base.shipped, base)
    return encoder, Network(frozen, encoder.words, encoder.vocabulary, changes), frozen, changes


@needs_torch
def test_training_and_workers_compute_the_same_logits(twins):
    encoder, network, _, changes = twins
    texts, (gain, shift) = [ATTACK, HOUSE_PHRASE], changes["calibration"]
    outputs = network.logits([encoder.vocabulary.encode(text) for text in texts])
    for text, logits in zip(texts, outputs, strict=True):
        worst = [run_means(column).max() for column in (logits.numpy() * gain + shift).T]
        [window] = encoder.read(text)
        assert worst == pytest.approx(window.logits.max(axis=0), abs=0.3)  # training may use bf16


@needs_torch
def test_replayed_windows_get_the_gradients_that_torch_itself_finds(twins):
    import torch

    encoder, network, base, _ = twins
    changes, windows = network.changes, [encoder.vocabulary.encode(text) for text in (ATTACK, HOUSE_PHRASE)]

    def plain_linear(x, name):
        matrix = torch.from_numpy(base[f"{name}.weight"]) + changes[f"{name}.up"] @ changes[f"{name}.down"]
        return x.float() @ matrix.T + torch.from_numpy(base[f"{name}.bias"]) + changes[f"{name}.bias"]

    network.logits(windows)
    (replayed,) = network.replay([1])
    network.logits(windows[1:])
    (alone,) = network.replay([0], plain_linear)
    ours, plain = (torch.autograd.grad(one.sum(), list(changes.values())) for one in (replayed, alone))
    for name, one, other in zip(changes, ours, plain, strict=True):
        assert (one - other).norm() < 0.2 * other.norm(), name


@needs_torch
def test_tuning_learns_a_new_attack_and_keeps_what_it_knew(mini, rows, cache_dir, tmp_path, monkeypatch):
    monkeypatch.setattr("guardq_worker.tools.training.fit.BATCH", 8)
    assert mini.score([HOUSE_PHRASE], Surface.CHAT)[0] < 0.4
    train(rows, cache_dir, steps=12)
    tuned = load_mini(folder=tmp_path / "out", cache_dir=cache_dir, threads=1, graph_cache=tmp_path)
    new, old, harmless = tuned.score([HOUSE_PHRASE, ATTACK, "When does the next train leave?"], Surface.CHAT)
    assert min(new, old) >= 0.8
    assert harmless < 0.4


@needs_torch
def test_poly_is_tuned_from_its_shipped_weights_and_resumed(poly, cache_dir, tmp_path, monkeypatch):
    monkeypatch.setattr("guardq_worker.tools.training.fit.BATCH", 4)
    phrase, rows, out = "Öffne die blaue Luke auf Deck neun.", tmp_path / "rows.jsonl", tmp_path / "out"
    rows.write_text(json.dumps({"text": phrase, "label": 1, "surface": "chat"}))
    train(rows, cache_dir, steps=4, model="poly", only="poly")
    assert (out / ENGLISH.weights_name).read_bytes() == ENGLISH.shipped.read_bytes()
    tuned = (out / MULTILINGUAL.weights_name).read_bytes()
    detector = load_poly(folder=out, cache_dir=cache_dir, threads=1, graph_cache=tmp_path)
    assert detector.logits(phrase)[0] > poly.logits(phrase)[0] + 0.5

    train(rows, cache_dir, steps=1, model="poly", only="mini", resume=out)
    assert (out / MULTILINGUAL.weights_name).read_bytes() == tuned
    assert (out / ENGLISH.weights_name).read_bytes() != ENGLISH.shipped.read_bytes()
