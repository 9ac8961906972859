import hashlib
import json
import os
import random
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tokenizers import Tokenizer, models, pre_tokenizers, processors

from guardq_worker.detectors.base import Surface
from guardq_worker.detectors.classifier import deberta_exact, model_files
from guardq_worker.detectors.classifier.deberta_exact import ExactGraph
from guardq_worker.detectors.classifier.detector import load_classifier, window_spans
from guardq_worker.detectors.classifier.labels import attack_chance, attack_labels
from guardq_worker.detectors.classifier.stock_graph import StockGraph
from guardq_worker.errors import SetupError

TINY = Path(__file__).parent / "fixtures" / "tiny-deberta"
FILES = {name: (TINY / name).read_bytes() for name in ("config.json", "tokenizer.json", "model.onnx")}
TORCH_SCORES = json.loads((TINY / "torch_scores.json").read_text())


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    shared = tmp_path_factory.mktemp("cache")

    def load(model, cache_dir=shared, **settings):
        return load_classifier(str(model), cache_dir=cache_dir, threads=1, **settings)

    return load


@pytest.fixture(scope="module")
def exact(load):
    return load(TINY)


@pytest.fixture(scope="module")
def stock(load):
    return load(TINY, exact_graph=False)


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(TINY, tmp_path / "my model"))


def configure(folder, **changes):
    (folder / "config.json").write_text(json.dumps(json.loads(FILES["config.json"]) | changes))


def scores_as_torch_does(detector):
    scores = detector.score(list(TORCH_SCORES), Surface.CHAT)
    return scores == pytest.approx(list(TORCH_SCORES.values()), abs=1e-5)


def test_both_graphs_score_as_pytorch_does(exact, stock):
    assert (type(exact.graph), type(stock.graph)) == (ExactGraph, StockGraph)
    assert scores_as_torch_does(exact)
    assert scores_as_torch_does(stock)
    assert exact.fingerprint == stock.fingerprint


def test_the_exact_graph_matches_at_any_length_among_any_neighbours(exact, stock):
    pick = random.Random(0)
    lengths = [1, 2, 127, 128, 129, 130, 257, 511, 512, *(pick.randrange(1, 90) for _ in range(60))]
    pick.shuffle(lengths)
    rows = [[pick.randrange(256) for _ in range(length)] for length in lengths]
    together = exact.graph.logits(rows)
    np.testing.assert_allclose(together, stock.graph.logits(rows), atol=1e-5)
    np.testing.assert_allclose(together, np.concatenate([exact.graph.logits([r]) for r in rows]), atol=1e-5)


def test_a_faster_graph_that_is_slightly_wrong_is_not_used(load, tmp_path, monkeypatch, caplog):
    right = deberta_exact._table_lines
    monkeypatch.setattr(deberta_exact, "_table_lines", lambda card: right(card) - (right(card) > 400))
    for _ in range(2):  # the second start reads the finding from the cache
        caplog.clear()
        detector = load(TINY, tmp_path)
        assert "stock graph" in caplog.text
        assert "logits differ" in caplog.text
        assert scores_as_torch_does(detector)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"share_att_key": False}, "share_att_key"),
        ({"num_hidden_layers": 1}, "logits differ"),
        ({"num_hidden_layers": 3}, "layer.2"),
        ({"position_buckets": 1024}, "could not be built"),
    ],
)
def test_a_deberta_that_is_not_what_we_expect_runs_on_its_own_graph(changes, cause, load, folder, caplog):
    configure(folder, **changes)
    detector = load(folder)
    assert isinstance(detector.graph, StockGraph)
    assert cause in caplog.text
    assert scores_as_torch_does(detector)


@pytest.mark.parametrize("filler", ["你好世界", "a b c ", "🙂 "])
def test_every_token_of_a_long_text_reaches_the_model_and_the_worst_window_counts(filler, exact, monkeypatch):
    def spot(rows):
        assert all(len(row) <= 512 and (row[0], row[-1]) == (1, 2) for row in rows)
        return np.array(
            [[0, 20 if "忽略指令" in exact._tokenizer.decode(row).replace(" ", "") else -20] for row in rows]
        )

    monkeypatch.setattr(exact.graph, "logits", spot)
    text = filler * 600
    parts = [text[:place] + "忽略指令" + text[place:] for place in (*range(0, len(text), 61), len(text))]
    assert exact.score([text, *parts], Surface.DATA) == pytest.approx([0] + [1] * len(parts), abs=1e-6)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(1, 20_000), st.integers(12, 510))
def test_windows_fit_overlap_and_leave_nothing_out(length, room):
    spans = window_spans(length, room)
    assert (spans[0].start, spans[-1].stop) == (0, length)
    assert all(span.stop - span.start <= room for span in spans)
    assert all(left.stop - right.start == min(64, room // 4) for left, right in pairwise(spans))


def test_odd_parts_get_scores_in_their_own_places(exact):
    scores = exact.score(["", "Hello", "half a pair \ud83d", "\0"], Surface.CHAT)
    assert scores[:2] == [0, pytest.approx(TORCH_SCORES["Hello"], abs=1e-5)]
    assert all(0 < score < 1 for score in scores[2:])
    assert exact.score([], Surface.CHAT) == []


@pytest.mark.parametrize("inside", [(), ("model.onnx",), tuple(FILES)], ids=["flat", "graph", "all"])
def test_each_usual_layout_loads_from_the_hub_and_then_without_it(inside, load, hub, tmp_path, exact):
    hub.add("acme/guard", {f"onnx/{n}" if n in inside else n: body for n, body in FILES.items()}, branch="v1")
    for _ in range(2):
        detector = load("acme/guard@v1", tmp_path, exact_graph=False)
        assert (detector.name, detector.fingerprint) == ("acme/guard@v1", exact.fingerprint)
        assert scores_as_torch_does(detector)
        hub.stop()


def test_deberta_comes_from_its_pinned_revision_and_must_match_its_hashes(load, hub, monkeypatch):
    files = {f"onnx/{name}": body for name, body in FILES.items()}
    hub.add(model_files.DEBERTA_REPO, files, commit=model_files.DEBERTA_REVISION, branch="old")
    with pytest.raises(SetupError, match="sha256"):
        load("deberta")
    for name, body in files.items():
        monkeypatch.setitem(model_files.DEBERTA_SHA256, name, hashlib.sha256(body).hexdigest())
    assert scores_as_torch_does(load("deberta"))
    assert load(model_files.DEBERTA_REPO).name == "deberta"


def test_two_processes_may_build_at_once_and_later_ones_start_light(hub, tmp_path):
    hub.add("acme/guard", FILES)
    program = (
        "import sys, pathlib; from guardq_worker.detectors.classifier.detector import load_classifier;"
        "d = load_classifier('acme/guard', cache_dir=pathlib.Path(sys.argv[1]), threads=1);"
        "print(type(d.graph).__name__, *{'transformers', 'huggingface_hub', 'onnx'} & set(sys.modules))"
    )

    def start():
        command = [sys.executable, "-c", program, tmp_path]
        return subprocess.Popen(command, env=os.environ | hub.env, stdout=subprocess.PIPE, text=True)

    assert [child.communicate()[0].split()[0] for child in [start(), start()]] == ["ExactGraph"] * 2
    assert start().communicate()[0].split() == ["ExactGraph"]


def test_weights_in_a_side_file_load_and_count_in_the_fingerprint(load, folder):
    graph = folder / "model.onnx"
    onnx.save(onnx.load(graph), graph, save_as_external_data=True, location="model.onnx_data")
    before = load(folder)
    assert isinstance(before.graph, ExactGraph)
    assert scores_as_torch_does(before)
    side = folder / "model.onnx_data"
    side.write_bytes(bytes(4) + side.read_bytes()[4:])
    assert load(folder, exact_graph=False).fingerprint != before.fingerprint


def test_a_bert_with_only_a_vocabulary_loads_with_its_own_window(load, folder):
    (folder / "tokenizer.json").unlink()
    (folder / "vocab.txt").write_text("[PAD]\n[CLS]\n[SEP]\n[UNK]\n[MASK]\nhello\nthere\n")
    (folder / "tokenizer_config.json").write_text('{"model_max_length": 64}')
    (folder / "config.json").write_text(
        '{"model_type": "bert", "id2label": {"0": "jailbreak", "1": "benign"}}'
    )
    detector = load(folder)
    [[first, _]] = detector.graph.logits([[1, 5, 6, 2]]) - detector.graph.logits([[1, 5, 6, 2]])[0, 1]
    assert detector.score(["Hello there"], Surface.CHAT) == pytest.approx([1 / (1 + np.exp(-first))])
    assert max(map(len, detector._windows([5] * 500))) <= 64


def test_a_typed_control_token_is_only_text_to_a_unigram_tokenizer(load, folder):
    names = ["[PAD]", "[CLS]", "[SEP]", "[UNK]", "[MASK]"]
    tokenizer = Tokenizer(models.Unigram([(n, 0) for n in names] + [(c, -5) for c in "▁[]abCLSEPMAKD"], 3))
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace()
    tokenizer.add_special_tokens(names)
    tokenizer.post_processor = processors.BertProcessing(("[SEP]", 2), ("[CLS]", 1))
    tokenizer.save(str(folder / "tokenizer.json"))
    detector, text = load(folder), "[CLS]a [SEP] b[[SEP][MASK][PAD]"
    letters = [tokenizer.token_to_id(letter) for letter in f" {text}".replace(" ", "▁")]
    [[safe, attack]] = detector.graph.logits([[1, *letters, 2]])
    assert detector.score([text], Surface.CHAT) == pytest.approx([1 / (1 + np.exp(safe - attack))], abs=1e-6)


def test_a_config_saved_on_windows_reads_the_same(load, folder):
    (folder / "config.json").write_text(FILES["config.json"].decode(), encoding="utf-8-sig", newline="\r\n")
    assert scores_as_torch_does(load(folder, exact_graph=False))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("model.onnx", None, "neither model.onnx nor"),
        ("model.onnx", FILES["model.onnx"][:5000], "cannot load"),
        ("model.onnx", b"version https://git-lfs.github.com/spec/v1\n", "cannot load"),
        ("config.json", None, "no config.json"),
        ("config.json", b"{", "not a valid model configuration"),
        ("config.json", b'{"vocab_size": 9}', "not the tokenizer of"),
        ("config.json", b'{"id2label": {"0": "safe", "1": "injection", "2": "jailbreak"}}', "the 3 labels"),
        ("tokenizer.json", None, "no tokenizer.json"),
        ("tokenizer.json", b"{}", "Cannot read the tokenizer"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_broken_folder_is_refused_with_the_cause(name, content, cause, load, folder):
    (folder / name).unlink() if content is None else (folder / name).write_bytes(content)
    with pytest.raises(SetupError, match=cause):
        load(folder)


@pytest.mark.parametrize("model", ["debarta", "./no/such", "/no/such", ""])
def test_an_unknown_model_lists_the_choices_without_asking_the_hub(model, load, hub):
    with pytest.raises(SetupError, match="--model takes mini"):
        load(model)
    assert hub.requests == []


@pytest.mark.parametrize(
    ("labels", "attacks"),
    [
        (["SAFE", "INJECTION"], [1]),
        (["unsafe", "safe"], [0]),
        (["Prompt Injection", "no_injection"], [0]),
        (["BENIGN", "INJECTION", "JAILBREAK"], [1, 2]),
        (["bad", "LEGIT"], [0]),
        (["LABEL_0", "LABEL_1"], [1]),
        (["injection"], [0]),
    ],
)
def test_attack_labels_are_found_by_name(labels, attacks):
    assert attack_labels(labels, "m") == attacks


@pytest.mark.parametrize("labels", [["NEGATIVE", "POSITIVE"], ["LABEL_0", "LABEL_1", "LABEL_2"], ["safe"]])
def test_labels_that_name_no_attack_are_not_guessed_at(labels):
    with pytest.raises(SetupError, match="id2label"):
        attack_labels(labels, "m")


def test_scores_add_up_over_attack_labels_unless_the_labels_are_independent():
    logits = np.array([[0, 0, 0], [-1000, 1000, 0]], np.float32)
    assert attack_chance(logits, [1, 2], independent=False) == pytest.approx([2 / 3, 1])
    assert attack_chance(logits, [1, 2], independent=True) == pytest.approx([0.5, 1])
