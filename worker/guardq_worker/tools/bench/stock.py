"""The baseline for models: the unchanged ONNX file in process, one text at a time, as a plugin runs it.

As a program it is one such plugin: it scans each line of its input, a JSON list of texts.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from guardq_worker.errors import SetupError
from guardq_worker.tools.bench.figures import Run

CHUNK_CHARS = 1500


class Stock:
    def __init__(self, model: str, *, cache_dir: Path, threads: int) -> None:
        self._score = (_open_mini if is_mini(model) else _open_onnx)(model, cache_dir, threads)
        self.scan("A first call is slower than the rest.")

    def scan(self, text: str) -> None:
        for start in range(0, len(text), CHUNK_CHARS):
            self._score(text[start : start + CHUNK_CHARS])

    def burst(self, texts: Sequence[str]) -> Run:
        """They all arrive at once, so each waits for those before it."""
        began, waits = time.perf_counter(), []
        for text in texts:
            self.scan(text)
            waits.append(time.perf_counter() - began)
        return Run(time.perf_counter() - began, waits)


def is_mini(model: str) -> bool:
    from guardq_worker.detectors.mini.bases import own_detector

    return own_detector(model) is not None


@contextmanager
def stock_processes(
    count: int, model: str, *, cache_dir: Path, threads: int
) -> Iterator[list[subprocess.Popen[bytes]]]:
    command = [sys.executable, "-P", "-m", __name__, model, str(cache_dir), str(threads)]
    with ExitStack() as stack:
        children = []
        for _ in range(count):
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
            children.append(stack.enter_context(child))
            stack.callback(child.kill)
        scan_in_each(children, [])  # returns once they have loaded
        yield children


def scan_in_each(children: Sequence[subprocess.Popen[bytes]], texts: Sequence[str]) -> Run:
    began, waits = time.perf_counter(), []
    for child in children:
        assert child.stdin
        with suppress(BrokenPipeError):
            child.stdin.write(f"{json.dumps(texts)}\n".encode())
    for child in children:
        if not (child.stdout and (line := child.stdout.readline())):
            raise SetupError("A stock process ended before it was measured. On deberta each needs 1.3 GB.")
        waits += json.loads(line)
    return Run(time.perf_counter() - began, waits)


def _open_onnx(model: str, cache_dir: Path, threads: int) -> Callable[[str], object]:
    import onnxruntime

    from guardq_worker.detectors.classifier.model_card import load_card
    from guardq_worker.detectors.classifier.model_files import find_model
    from guardq_worker.detectors.classifier.stock_graph import StockGraph, feed_for

    files = find_model(model, cache_dir=cache_dir)
    card, tokenizer = load_card(files, files.digest(cache_dir), cache_dir=cache_dir)
    tokenizer.enable_truncation(card.window_tokens)
    options = onnxruntime.SessionOptions()  # every other setting is ONNX Runtime's own
    options.intra_op_num_threads = threads
    try:
        session = onnxruntime.InferenceSession(str(files.graph), options, ["CPUExecutionProvider"])
    except Exception:
        StockGraph(files.graph, threads=threads)  # fails too, and says why
        raise
    return lambda chunk: session.run(None, feed_for(session, tokenizer.encode(chunk).ids))


def _open_mini(model: str, cache_dir: Path, threads: int) -> Callable[[str], object]:
    from guardq_worker.detectors.base import Surface
    from guardq_worker.detectors.mini.bases import own_detector
    from guardq_worker.detectors.mini.detector import load_mini
    from guardq_worker.detectors.poly.detector import load_poly

    own = own_detector(model)
    load = load_poly if own == "poly" else load_mini
    mini = load(
        folder=None if model == own else Path(model).expanduser(), cache_dir=cache_dir, threads=threads
    )
    return lambda chunk: mini.score([chunk], Surface.CHAT)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        stock = Stock(sys.argv[1], cache_dir=Path(sys.argv[2]), threads=int(sys.argv[3]))
        for texts in map(json.loads, sys.stdin):
            print(json.dumps(stock.burst(texts).waits), flush=True)
