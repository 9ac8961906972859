"""The two pretrained encoders that our weights are changes to."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from guardq_worker.detectors.hub import HubModel


@dataclass(frozen=True)
class Base:
    name: str  # of the detector that brings it in, and of its file of changes
    repo: str
    revision: str
    sha256: Mapping[str, str]
    depths: range  # how many of its layers a file of changes may use
    trained_layers: range  # those that retraining changes; none above them is run

    @property
    def weights_name(self) -> str:
        return f"{self.name}.safetensors"

    @property
    def shipped(self) -> Path:
        return Path(__file__).parents[1] / self.name / self.weights_name

    def on_hub(self, cache_dir: Path) -> HubModel:
        way_out = f"copy the cache folder from a machine that has run {self.name}"
        return HubModel(self.repo, self.revision, cache_dir, self.sha256, way_out)


ENGLISH = Base(
    "mini",
    "sentence-transformers/all-MiniLM-L6-v2",
    "1110a243fdf4706b3f48f1d95db1a4f5529b4d41",
    {
        "model.safetensors": "53aa51172d142c89d9012cce15ae4d6cc0ca6895895114379cacb4fab128d9db",
        "tokenizer.json": "be50c3628f2bf5bb5e3a7f17b1f74611b2561a3a27eeab05e5aa30f411572037",
    },
    depths=range(1, 7),
    trained_layers=range(4),
)
MULTILINGUAL = Base(
    "poly",
    "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
    "e8f8c211226b894fcb81acc59f3b34ba3efd5f42",
    {
        "model.safetensors": "eaa086f0ffee582aeb45b36e34cdd1fe2d6de2bef61f8a559a1bbc9bd955917b",
        "tokenizer.json": "2c3387be76557bd40970cec13153b3bbf80407865484b209e655e5e4729076b8",
    },
    depths=range(8, 13),
    # The lower layers bring the languages together. Left as they are, they carry English rows over.
    trained_layers=range(5, 12),
)
BASES = {"mini": (ENGLISH,), "poly": (ENGLISH, MULTILINGUAL)}


def own_detector(name: str) -> str | None:
    """`mini` or `poly`, if `--model` names it or a folder that `guardq train` wrote for it."""
    if name in BASES:
        return name
    folder = Path(name).expanduser()
    held = (base.name for base in (MULTILINGUAL, ENGLISH) if (folder / base.weights_name).is_file())
    return None if name == "deberta" else next(held, None)
