"""A worker as a child process. Its settings come on standard input, and it stops when that closes."""

import os
import signal
import sys
import threading

from guardq_worker.errors import SetupError
from guardq_worker.logs import configure_logs
from guardq_worker.settings import Settings

READY = "ready"


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    to_parent = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a library prints must not read as our answer
    settings = Settings.model_validate_json(sys.stdin.readline())
    configure_logs(settings.log_format, settings.log_level)
    stop = threading.Event()

    def end_with_parent() -> None:
        while os.read(0, 1024):
            pass
        os._exit(1)  # other workers adopt whatever is in hand

    threading.Thread(target=end_with_parent, daemon=True).start()

    from guardq_worker.worker.runtime import Runtime

    try:
        worker = Runtime(settings)
        # From another thread: the interrupted one may hold the event's lock.
        signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=stop.set).start())
        worker.work(stop, lambda: print(READY, file=to_parent))
    except SetupError as error:
        print(error, file=to_parent)
        os._exit(1)
    os._exit(0)  # a name look-up that hangs would hold up an ordinary exit


if __name__ == "__main__":
    main()
