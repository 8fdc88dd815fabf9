"""Lets the signals of the operating system stop or reload the daemon."""

import queue
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager


@contextmanager
def handling_signals(actions: Mapping[str, Callable[[], None]]) -> Iterator[None]:
    """Run the action of each named signal on a thread of its own. A signal that this system lacks is skipped.

    A handler can interrupt the main thread while that thread is changing the worker's state. So the handler only
    puts the action in a SimpleQueue, which is safe at any moment.
    """
    pending: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
    by_number = {getattr(signal, name): action for name, action in actions.items() if hasattr(signal, name)}

    def run_actions() -> None:
        for action in iter(pending.get, None):
            action()

    # The handlers stay in place afterwards, so that a second Ctrl-C cannot cut the closing of the station short.
    for number in by_number:
        signal.signal(number, lambda received, frame: pending.put(by_number[received]))
    threading.Thread(target=run_actions, name="signals", daemon=True).start()
    try:
        yield
    finally:
        pending.put(None)
