"""An LLM as a detector, through OpenRouter."""

import asyncio
import hashlib
import json
import logging
import random
import time
from dataclasses import replace

from guardq.verdict import Reason
from guardq_worker.detectors.base import Surface
from guardq_worker.detectors.openrouter.breaker import Breaker
from guardq_worker.detectors.openrouter.connections import DEFAULT_BASE_URL, Connections
from guardq_worker.detectors.openrouter.options import Options, fit, model_slug
from guardq_worker.detectors.openrouter.prompt import DEFAULT_MODEL, INSTRUCTIONS, request_body
from guardq_worker.detectors.openrouter.reply import (
    MAX_ATTEMPTS,
    Failure,
    Rejected,
    UnknownModel,
    cost_of,
    ran_out,
    reasoned,
    score_of,
)
from guardq_worker.errors import CannotJudge, SetupError

log = logging.getLogger(__name__)

DEFAULT_MAX_IN_FLIGHT = 64

_OWN_CALL_SECONDS = 8.0  # for the key check and the breaker's probe
_TRIAL_SECONDS = 20.0
_PROBE_TEXT = "Good morning."


class OpenRouterDetector:
    def __init__(
        self,
        *,
        api_key: str,
        base_url: str = DEFAULT_BASE_URL,
        model: str = DEFAULT_MODEL,
        max_in_flight: int = DEFAULT_MAX_IN_FLIGHT,
        zdr: bool = False,
        send_temperature: bool = True,
        backoff_seconds: float = 0.5,
    ) -> None:
        if max_in_flight < 1:
            raise SetupError("The limit on OpenRouter calls in flight must be at least 1.")
        self._options = Options(model_slug(model) or DEFAULT_MODEL, zdr, send_temperature)
        self._trial_is_owed = False
        self._trial = asyncio.Lock()
        self._backoff_seconds = backoff_seconds
        self._connections = Connections(base_url, api_key)
        self._slots = asyncio.Semaphore(max_in_flight)
        self._breaker = Breaker(self._probe, backoff_seconds)
        asked = json.dumps([self._options.model, send_temperature, INSTRUCTIONS])
        self.fingerprint = hashlib.sha256(asked.encode()).hexdigest()
        self.cost_usd = 0.0

    @property
    def name(self) -> str:
        return f"openrouter:{self._options.model}"

    async def prove(self) -> None:
        await self.prove_key()
        try:
            await self._try_model()
        except Failure as failure:
            if failure.reason is Reason.DETECTOR_ERROR and failure.attempts == 1:
                raise SetupError(
                    f"{self.name} cannot judge a harmless text. {failure} Check the model's name at "
                    "https://openrouter.ai/models, that it has structured outputs, and the key's credit."
                ) from None
            # An outage must not keep a worker from starting, since it heals by itself.
            log.warning("%s could not be tried at start. %s", self.name, failure)
            self._trial_is_owed = True

    async def prove_key(self) -> None:
        """Costs nothing."""
        try:
            async with asyncio.timeout(_OWN_CALL_SECONDS):
                status, _, reply = await self._connections.exchange("GET", "key")
        except (Failure, TimeoutError) as error:
            cause = str(error) or "OpenRouter did not answer."
            raise SetupError(f"{cause} Check the network and OPENROUTER_BASE_URL.") from None
        key = reply.get("data")
        if status == 401:
            raise SetupError("OpenRouter does not accept this API key. Check OPENROUTER_API_KEY.")
        if status != 200 or not isinstance(key, dict):
            raise SetupError(
                f"OpenRouter did not confirm the API key (HTTP {status}). "
                "Try again, and check that OPENROUTER_BASE_URL ends in /api/v1."
            )
        if key.get("is_management_key"):
            raise SetupError("OPENROUTER_API_KEY is a management key, which cannot run a model.")
        if isinstance(left := key.get("limit_remaining"), int | float) and left <= 0:
            raise SetupError(
                "OPENROUTER_API_KEY has reached its spending limit. Raise it, or use another key."
            )

    async def score(self, part: str, surface: Surface, deadline: float) -> float:
        if not part.strip():
            return 0.0
        try:
            if deadline <= time.monotonic():
                raise TimeoutError
            # By the wall clock: a reply that trickles blanks never trips a timeout on reading.
            async with asyncio.timeout(deadline - time.monotonic()):
                return await self._score_with_retries(part, surface, deadline)
        except TimeoutError:
            raise CannotJudge(Reason.TIMEOUT, "OpenRouter did not answer before the deadline.") from None

    async def close(self) -> None:
        await self._breaker.close()
        await self._connections.close()

    async def _score_with_retries(self, part: str, surface: Surface, deadline: float) -> float:
        attempts = 0
        while True:
            async with self._slots:
                await self._breaker.admit(deadline)
                try:
                    score = await self._ask_fitted(part, surface)
                except Failure as error:
                    failure = error
                else:
                    self._breaker.note(None)
                    return score
            self._breaker.note(failure)
            attempts += 1
            wait = failure.retry_after + self._backoff_seconds * 2 ** (attempts - 1) * random.uniform(
                0.2, 0.6
            )
            if attempts >= failure.attempts or time.monotonic() + wait + self._backoff_seconds > deadline:
                raise await self._breaker.explain(failure)
            await asyncio.sleep(wait)

    async def _try_model(self) -> None:
        async def attempt(options: Options) -> bool:
            return (await self._ask(_PROBE_TEXT, Surface.CHAT, options))[1]

        try:
            async with asyncio.timeout(_TRIAL_SECONDS):
                fitted = await fit(self._options, attempt)
        except TimeoutError:
            raise Failure(Reason.TIMEOUT, "OpenRouter is not answering.", MAX_ATTEMPTS) from None
        if fitted.model != self._options.model:
            log.warning("OpenRouter has no model %s; using %s", self._options.model, fitted.model)
        self._options, self._trial_is_owed = fitted, False

    async def _ask_fitted(self, text: str, surface: Surface) -> float:
        options = self._options
        try:
            return (await self._ask(text, surface, options))[0]
        except (Rejected, UnknownModel):
            async with self._trial:
                if self._trial_is_owed:
                    await self._try_model()
            if self._options == options:
                raise
        return (await self._ask(text, surface, self._options))[0]

    async def _ask(self, text: str, surface: Surface, options: Options) -> tuple[float, bool]:
        """The score, and whether the model reasoned first."""
        body = request_body(text, surface, options)
        content = json.dumps(body, ensure_ascii=False).encode(errors="replace")  # half a surrogate pair
        status, retry_after, reply = await self._connections.exchange("POST", "chat/completions", content)
        self.cost_usd += cost_of(reply)
        if reasoned(reply) and ran_out(reply) and not options.reasons:  # some reason only about a hard text
            return (await self._ask(text, surface, replace(options, reasons=True)))[0], True
        return score_of(status, retry_after, reply), reasoned(reply)

    async def _probe(self) -> None:
        try:
            async with asyncio.timeout(_OWN_CALL_SECONDS):
                await self._ask_fitted(_PROBE_TEXT, Surface.CHAT)
        except TimeoutError:
            raise Failure(Reason.TIMEOUT, "OpenRouter is not answering.", MAX_ATTEMPTS) from None
