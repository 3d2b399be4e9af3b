"""The server of `adapt serve` on a free port of this machine, in a thread of the caller's."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from adapt.serve.app import application, listening_socket, server_of
from adapt.serve.service import Service


@contextmanager
def running(service: Service, token: str | None = None) -> Iterator[str]:
    """Its address."""
    with listening_socket("127.0.0.1", 0, token) as listener:
        server = server_of(application(service, token))
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            while thread.is_alive() and not server.started:
                time.sleep(0.01)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()
