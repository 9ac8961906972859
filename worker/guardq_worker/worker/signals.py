"""Stopping on a signal."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """The first signal asks for a clean stop. A second Ctrl-C does not wait."""
    stop = threading.Event()

    def ask_to_stop(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        # From another thread: the interrupted one may hold the event's lock.
        threading.Thread(target=stop.set).start()

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, ask_to_stop)
        signal.signal(signal.SIGINT, ask_to_stop)
    return stop
