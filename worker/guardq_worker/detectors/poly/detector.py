"""mini for English, and a multilingual encoder for each sentence that is not. The worse score counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from guardq_worker.detectors.mini.bases import MULTILINGUAL
from guardq_worker.detectors.mini.detector import MiniDetector, load_mini
from guardq_worker.detectors.mini.encoder import Encoder, Window, open_encoder
from guardq_worker.detectors.poly.languages import CHOICE_VERSION, Languages
from guardq_worker.detectors.runtime import release_freed_memory


@dataclass(frozen=True, kw_only=True)
class PolyDetector(MiniDetector):
    multilingual: Encoder
    languages: Languages

    def _read(self, text: str) -> Iterator[Window]:
        choice = self.languages.choose(text)
        if choice.has_english:
            yield from self.english.read(text)
        for start, end in choice.foreign:
            yield from self.multilingual.read(text[start:end], start)


def load_poly(
    *, folder: Path | None, cache_dir: Path, threads: int, graph_cache: Path | None = None
) -> PolyDetector:
    """The shipped weights, or those that `guardq train` wrote to `folder`."""
    english = load_mini(folder=folder, cache_dir=cache_dir, threads=threads, graph_cache=graph_cache).english
    path = MULTILINGUAL.shipped if folder is None else folder / MULTILINGUAL.weights_name
    other = open_encoder(MULTILINGUAL, path, cache_dir=cache_dir, threads=threads, graph_cache=graph_cache)
    release_freed_memory()
    return PolyDetector(
        name="poly" if folder is None else f"poly:{folder.resolve().name}",
        fingerprint=f"poly-{CHOICE_VERSION}-{english.digest}-{other.digest}",
        english=english,
        multilingual=other,
        languages=Languages(english.vocabulary, other.vocabulary),
        slice_chars=1000,
    )
