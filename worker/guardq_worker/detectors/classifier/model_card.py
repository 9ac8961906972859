"""What a classifier's configuration and tokenizer say.

transformers reads them once, and the result is cached: importing it costs each worker seconds and memory.
"""

import json
import os
import shutil
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from guardq_worker.detectors.classifier.model_files import ModelFiles
from guardq_worker.detectors.runtime import derived_folder
from guardq_worker.detectors.special_tokens import read_special_tokens_as_text
from guardq_worker.errors import SetupError

CARD_VERSION = 1  # raise it with any change to what is cached
LONGEST_WINDOW_TOKENS = 512  # a longer window costs more for each token, and thins out a short attack
_SHORTEST_WINDOW_TOKENS = 16
# These models' positions start at 2.
_OFFSET_POSITIONS = ("roberta", "xlm-roberta", "camembert", "mpnet")


@dataclass(frozen=True)
class ModelCard:
    config: dict[str, Any]
    labels: list[str]
    window_tokens: int  # the marks included
    opening: list[int]  # the marks around a text, such as [CLS] and [SEP]
    closing: list[int]


def load_card(files: ModelFiles, key: str, *, cache_dir: Path) -> tuple[ModelCard, Tokenizer]:
    folder = derived_folder(cache_dir, f"card-{CARD_VERSION}-{key[:16]}", lambda draft: _write(files, draft))
    tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
    read_special_tokens_as_text(tokenizer)
    return ModelCard(**json.loads((folder / "card.json").read_text())), tokenizer


def _write(files: ModelFiles, folder: Path) -> None:
    os.environ.setdefault("TRANSFORMERS_VERBOSITY", "error")  # or it warns that PyTorch is missing
    config = _read_config(files.config)
    tokenizer, tokenizer_limit = _read_tokenizer(files)
    # Published tokenizer files often have both switched on, and then drop text without a word.
    tokenizer.no_truncation()
    tokenizer.no_padding()
    tokenizer.save(str(folder / "tokenizer.json"), pretty=False)

    marked = tokenizer.encode("a")
    body = [index for index, sequence in enumerate(marked.sequence_ids) if sequence is not None]
    if not body or tokenizer.get_vocab_size() > config.get("vocab_size", float("inf")):
        raise SetupError(f"{files.tokenizer} is not the tokenizer of the model in {files.config}.")
    positions = config.get("max_position_embeddings") or LONGEST_WINDOW_TOKENS
    positions -= 2 if config.get("model_type") in _OFFSET_POSITIONS else 0
    window = int(min(positions, tokenizer_limit, LONGEST_WINDOW_TOKENS))
    if window < _SHORTEST_WINDOW_TOKENS:
        raise SetupError(f"{files.name} says that it reads only {window} tokens at a time, which is too few.")
    labels = [str(label) for _, label in sorted((int(i), label) for i, label in config["id2label"].items())]
    card = ModelCard(config, labels, window, marked.ids[: body[0]], marked.ids[body[-1] + 1 :])
    (folder / "card.json").write_text(json.dumps(asdict(card), default=str))


def _read_config(path: Path) -> dict[str, Any]:
    from transformers import CONFIG_MAPPING, PretrainedConfig

    try:
        given = json.loads(path.read_bytes())
        # Not AutoConfig, which offers to run a repository's own code.
        known = given.get("model_type") in CONFIG_MAPPING
        kind = CONFIG_MAPPING[given["model_type"]] if known else PretrainedConfig
        return dict(kind.from_dict(given).to_dict())
    except Exception as error:  # its validators raise many kinds
        raise SetupError(f"{path} is not a valid model configuration: {error}") from error


def _read_tokenizer(files: ModelFiles) -> tuple[Tokenizer, float]:
    from transformers import AutoTokenizer, PreTrainedTokenizerFast

    # tokenizer.json is taken as it is. A model's own class would rebuild it from that class's defaults.
    kind = PreTrainedTokenizerFast if files.tokenizer.name == "tokenizer.json" else AutoTokenizer
    with tempfile.TemporaryDirectory() as gathered:  # the files may lie in two folders
        for path in (files.config, files.tokenizer, *files.others):
            if not path.name.startswith("model.onnx"):
                shutil.copy(path, gathered)
        try:
            loaded = kind.from_pretrained(gathered, local_files_only=True, trust_remote_code=False)
            return loaded.backend_tokenizer, loaded.model_max_length
        except Exception as error:  # the tokenizers library raises a bare Exception
            raise SetupError(f"Cannot read the tokenizer {files.tokenizer}: {error}") from error
