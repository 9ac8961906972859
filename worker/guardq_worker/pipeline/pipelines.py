"""Every pipeline of one worker, with each detector loaded and proved once, however many guards use it."""

from collections.abc import Callable, Sequence

from guardq.verdict import TEXT_GUARDS, Guard
from guardq_worker.detectors.base import LocalDetector, RemoteDetector
from guardq_worker.guards.catalog import reader_for
from guardq_worker.guards.memory import MemoryStore
from guardq_worker.pipeline.batcher import Batcher
from guardq_worker.pipeline.event_loop import EventLoop
from guardq_worker.pipeline.loading import make_remote, parse_choice
from guardq_worker.pipeline.pipeline import Pipeline
from guardq_worker.pipeline.sharing import FanOut, ScoreCache
from guardq_worker.policy.watcher import PolicyWatcher
from guardq_worker.settings import Settings

LoadLocal = Callable[[str, Settings], LocalDetector]


class Pipelines:
    def __init__(
        self,
        guards: Sequence[Guard],
        settings: Settings,
        cache: ScoreCache,
        fan_out: FanOut,
        memory: MemoryStore,
        policy: PolicyWatcher,
        load_local: LoadLocal,
    ) -> None:
        self._loop = EventLoop()
        self.batchers: dict[str, Batcher] = {}
        self._remotes: dict[str, RemoteDetector] = {}
        choices = {guard: parse_choice(settings.model_for(guard)) for guard in guards if guard in TEXT_GUARDS}
        # Keys first: a bad one should not cost a download.
        for name in dict.fromkeys(choice.remote for choice in choices.values() if choice.remote):
            self._remotes[name] = make_remote(name, settings)
            self._loop.wait_for(self._remotes[name].prove())
        for name in dict.fromkeys(choice.local for choice in choices.values() if choice.local):
            self.batchers[name] = Batcher(load_local(name, settings), cache, fan_out)
        self.by_guard = {
            guard: Pipeline(reader_for(guard), settings, cache, self._loop, memory, policy)
            for guard in guards
        }
        for guard, choice in choices.items():
            self.by_guard[guard].batcher = self.batchers.get(choice.local or "")
            self.by_guard[guard].remote = self._remotes.get(choice.remote or "")

    @property
    def cost_usd(self) -> float:
        return sum(remote.cost_usd for remote in self._remotes.values())

    def close(self) -> None:
        for batcher in self.batchers.values():
            batcher.close()
        for remote in self._remotes.values():
            self._loop.wait_for(remote.close())
        self._loop.close()
