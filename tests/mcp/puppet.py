"""A stdio server that says whatever its script file says, and logs what it hears. It needs no SDK.

The script maps a method to a list of steps: a line, a message, or one of `exit`, `sleep`, `spawn` and `deaf`.
A message with a result or an error gets the request's id, unless it has one.
"""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

folder = Path(sys.argv[1])
(folder / "environment").write_text(json.dumps(dict(os.environ)))
(folder / "pids").write_text(f"{os.getpid()}\n")

for line in sys.stdin:
    heard = json.loads(line)
    with (folder / "heard").open("a") as log:
        log.write(line)
    script = json.loads((folder / "script").read_text())
    cursor = (heard.get("params") or {}).get("cursor", "")
    for step in script.get(f"{heard.get('method')} {cursor}".strip(), []):
        if isinstance(step, str):
            print(step.replace("$id", json.dumps(heard.get("id"))), flush=True)
        elif "exit" in step:
            sys.exit(step["exit"])
        elif "sleep" in step:
            time.sleep(step["sleep"])
        elif "deaf" in step:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        elif "spawn" in step:
            with (folder / "pids").open("a") as pids:
                print(subprocess.Popen(["sleep", "600"]).pid, file=pids)
        else:
            answering = {} if "method" in step else {"id": heard.get("id")}
            print(json.dumps({"jsonrpc": "2.0", **answering, **step}), flush=True)
