"""The training loop."""

import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle, islice

import torch

from guardq_worker.detectors.mini.weights import Tensors
from guardq_worker.tools.training.examples import Examples
from guardq_worker.tools.training.network import Network, judge

BATCH = 32
_EASY_LOSS = 0.8
_LEAST_CHANCE = 0.06
_WARM_UP = 0.04  # of the steps
_COOL_DOWN = 0.6
_HEAD_STEPS, _HEAD_RATE = 40, 0.01


@contextmanager
def _flushing_denormals() -> Iterator[None]:
    """They slow a step many times over. The mode is the whole thread's, so it must not outlast training."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@_flushing_denormals()
def fit(
    network: Network,
    streams: Sequence[Examples],
    *,
    steps: int,
    rate: float,
    seed: int,
    on_step: Callable[[int, float, Callable[[], Tensors]], None],
) -> Tensors:
    """The changes, trained on equal shares of the streams.

    `on_step` gets the steps done, the last loss, and a way to copy the changes so far.
    """
    rng = random.Random(seed)
    learning = list(network.changes.values())
    head = [change for name, change in network.changes.items() if name.startswith("head.")]
    body = [change for name, change in network.changes.items() if not name.startswith("head.")]
    groups = [{"params": body}, {"params": head}]
    optimizer = torch.optim.AdamW(groups, rate, betas=(0.9, 0.98), weight_decay=0.02, fused=True)
    # A blank head learns alone at first. Otherwise a deep base soon gives every token the same vector.
    head_steps = 0 if head[0].any() else min(_HEAD_STEPS, steps // 4)
    for step in range(steps):
        rising, falling = (step + 1 - head_steps) / (_WARM_UP * steps), (steps - step) / (_COOL_DOWN * steps)
        optimizer.param_groups[0]["lr"] = rate * max(0.0, min(1.0, rising, falling))
        optimizer.param_groups[1]["lr"] = _HEAD_RATE if step < head_steps else rate * min(1.0, falling)
        drawn = [(stream, stream.draw()) for stream in islice(cycle(streams), BATCH)]
        batch = [(stream, example) for stream, example in drawn if example.tokens]
        # Most windows soon become easy. Learning from a few of those, weighted up, halves a step's cost.
        weights, total = {}, 0.0
        for index, logits in enumerate(network.logits([example.tokens for _, example in batch])):
            stream, example = batch[index]
            loss, error = judge(logits, example)
            stream.record(example, error)
            total += loss.item()
            chance = min(1.0, max(_LEAST_CHANCE, loss.item() / _EASY_LOSS))
            if rng.random() < chance:
                weights[index] = 1 / (chance * BATCH)
        if weights:
            optimizer.zero_grad()
            replayed = zip(weights, network.replay(list(weights)), strict=True)
            losses = [weights[index] * judge(logits, batch[index][1])[0] for index, logits in replayed]
            torch.stack(losses).sum().backward()
            torch.nn.utils.clip_grad_norm_(learning, 1.0)
            optimizer.step()
            network.merge()
        on_step(step + 1, total / BATCH, network.export)
    return network.export()
