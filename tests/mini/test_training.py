import json
from importlib.util import find_spec

import pytest

from guardq_worker.detectors.base import Surface
from guardq_worker.detectors.mini.detector import base_model, open_mini
from guardq_worker.detectors.mini.tokens import encode, run_means
from guardq_worker.detectors.mini.weights import SHIPPED_WEIGHTS, WEIGHTS_NAME, read_base, read_changes
from guardq_worker.errors import SetupError, UsageError
from guardq_worker.tools.training import recipe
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


@needs_torch
def test_training_and_workers_compute_the_same_logits(mini, cache_dir):
    from guardq_worker.tools.training.network import Network

    changes = read_changes(SHIPPED_WEIGHTS.read_bytes(), origin=SHIPPED_WEIGHTS)
    network = Network(read_base(base_model(cache_dir).file("model.safetensors")), changes)
    texts, (gain, shift) = [ATTACK, HOUSE_PHRASE], changes["calibration"]
    outputs = network.logits([encode(mini.tokenizer, text) for text in texts])
    for text, logits in zip(texts, outputs, strict=True):
        worst = [run_means(column).max() for column in (logits.numpy() * gain + shift).T]
        assert worst == pytest.approx(mini.logits(text), abs=0.2)


@needs_torch
def test_replayed_windows_get_the_gradients_that_torch_itself_finds(mini, cache_dir):
    import torch

    from guardq_worker.tools.training.network import Network

    base = read_base(base_model(cache_dir).file("model.safetensors"))
    network = Network(base, read_changes(SHIPPED_WEIGHTS.read_bytes(), origin=SHIPPED_WEIGHTS))
    changes, windows = network.changes, [encode(mini.tokenizer, text) for text in (ATTACK, HOUSE_PHRASE)]

    def plain_linear(x, name):
        matrix = torch.from_numpy(base[f"{name}.weight"]) + changes[f"{name}.up"] @ changes[f"{name}.down"]
        return x.float() @ matrix.T + torch.from_numpy(base[f"{name}.bias"]) + changes[f"{name}.bias"]

    network.logits(windows)
    ours, plain = (
        torch.autograd.grad(logits.sum(), list(changes.values()))
        for (logits,) in (network.replay([1]), network._run(windows[1:], plain_linear))
    )
    for name, one, other in zip(changes, ours, plain, strict=True):
        assert (one - other).norm() < 0.2 * other.norm(), name


@needs_torch
def test_tuning_learns_a_new_attack_and_keeps_what_it_knew(mini, rows, cache_dir, tmp_path):
    assert mini.score([HOUSE_PHRASE], Surface.CHAT)[0] < 0.4
    train(rows, cache_dir, steps=12)
    tuned = open_mini(tmp_path / "out" / WEIGHTS_NAME, "tuned", base_model(cache_dir), tmp_path, 1)
    new, old, harmless = tuned.score([HOUSE_PHRASE, ATTACK, "When does the next train leave?"], Surface.CHAT)
    assert min(new, old) >= 0.8
    assert harmless < 0.4
