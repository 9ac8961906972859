"""A TCP relay on loopback, whose connections can be left half open."""

import socket
import threading
import time
from contextlib import suppress


class Relay:
    def __init__(self, port):
        self._target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets = set()
        self._silenced = set()
        self._slow = False
        threading.Thread(target=self._accept, daemon=True).start()

    def go_half_open(self, port=None):
        """Each connection so far swallows what it is sent, and neither end is told. New ones work.

        With `port`, only the server's answers are lost, on the connection that it sees on that port.
        """
        self._silenced |= {one for one in self._sockets.copy() if not port or one.getsockname()[1] == port}

    def trickle(self):
        """From now on, the server's bytes are passed on one at a time, with a pause after each."""
        self._slow = True

    def _accept(self):
        while True:
            try:
                near, _ = self._listener.accept()
            except OSError:
                return
            try:
                far = socket.create_connection(self._target)
            except OSError:
                near.close()
                continue
            self._sockets |= {near, far}
            for source, sink in ((near, far), (far, near)):
                source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._pump, args=(source, sink), daemon=True).start()

    def _pump(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                while self._slow and data and source.getpeername() == self._target:
                    sink.sendall(data[:1])
                    data = data[1:]
                    time.sleep(0.3)
                if source not in self._silenced:
                    sink.sendall(data)
        if source not in self._silenced:
            _hang_up(sink)
        self._sockets.discard(source)
        source.close()

    def drop_silenced(self):
        """As Redis's keep-alive would, in time."""
        while self._silenced:
            _hang_up(self._silenced.pop())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for one in (self._listener, *self._sockets.copy()):
            _hang_up(one)
        self._listener.close()


def _hang_up(one):
    with suppress(OSError):
        one.shutdown(socket.SHUT_RDWR)
