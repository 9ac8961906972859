"""A local detector that does what the text says, for testing everything around a model.

`score=0.9` sets a part's score (0.01 otherwise), `work=50` takes that many milliseconds, `raise-now` raises,
and `die-now` kills the process. `hold=PATH` adds this process's id to PATH.held and waits until PATH exists.
Run as a module, it is the `guardq` command with this detector behind `--model scripted`.
"""

import os
import re
import signal
import time
from pathlib import Path

from guardq_worker.part_size import PartSize


class ScriptedDetector:
    name = "scripted"
    part_size = PartSize(target_chars=400, max_chars=800, overlap_chars=60)
    slice_chars = 1000

    def __init__(self, fingerprint="scripted-1"):
        self.fingerprint = fingerprint
        self.calls = []

    @property
    def seen(self):
        return [part for call in self.calls for part in call]

    def score(self, parts, surface):
        self.calls.append(list(parts))
        del self.calls[:-1000]
        return [self._score(part) for part in parts]

    def _score(self, part):
        for path in re.findall(r"hold=(\S+)", part):
            with Path(f"{path}.held").open("a") as held:
                print(os.getpid(), file=held)
            while not Path(path).exists():
                time.sleep(0.01)
        for ms in re.findall(r"work=(\d+)", part):
            time.sleep(int(ms) / 1000)
        if "die-now" in part:
            os.kill(os.getpid(), signal.SIGKILL)
        if "raise-now" in part:
            raise RuntimeError(part)
        return max(map(float, re.findall(r"score=(\d\.\d+|nan)", part)), default=0.01)


if __name__ == "__main__":
    from guardq_worker.pipeline import loading

    loading.load_local = lambda *_: ScriptedDetector()

    from guardq_worker.cli.main import main

    main()
