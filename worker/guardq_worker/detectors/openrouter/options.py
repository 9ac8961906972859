"""The parts of a request that differ between models, and finding those that suit one."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from guardq_worker.detectors.openrouter.reply import Failure, Rejected, UnknownModel


@dataclass(frozen=True)
class Options:
    model: str
    zdr: bool = False
    temperature: bool = True
    reasons: bool = False  # and so needs room for more tokens than the verdict's
    low_effort: bool = False


def model_slug(model: str) -> str:
    """OpenRouter's spelling of a model that is named as Anthropic names it. A dated name stays as it is."""
    model = model.strip()
    if model.startswith("claude-"):
        model = f"anthropic/{model}"
    if not model.startswith("anthropic/claude-") or _undated(model) != model:
        return model
    return re.sub(r"-(\d)-(\d)(?=[-:]|$)", r"-\1.\2", model)


async def fit(options: Options, attempt: Callable[[Options], Awaitable[bool]]) -> Options:
    """The nearest options that the model answers to. `attempt` tells whether it reasoned.

    Only a text of our own is tried, so no scanned text can choose them. Privacy is never given up.
    """
    try:
        reasoned = await attempt(options)
    except UnknownModel:
        # Anthropic dates all its names, and OpenRouter few. Only OpenRouter's have a dot.
        undated = model_slug(_undated(options.model))
        if undated == options.model or "." in options.model or not undated.startswith("anthropic/"):
            raise
        return await fit(replace(options, model=undated), attempt)
    except Rejected:
        if not options.temperature:
            raise
        return await fit(replace(options, temperature=False), attempt)
    if not reasoned:
        return options
    brief = replace(options, reasons=True, low_effort=True)
    try:
        await attempt(brief)
    except Failure:
        return replace(options, reasons=True)
    return brief


def _undated(model: str) -> str:
    return re.sub(r"-20\d{6}(?=:|$)", "", model)
