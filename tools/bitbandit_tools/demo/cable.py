"""A virtual serial cable: two ports, where what goes into one comes out of the other."""

import contextlib
import os
import select
import threading
import tty


class Cable:
    def __init__(self) -> None:
        self._ptys = [os.openpty(), os.openpty()]
        for inside, outside in self._ptys:
            tty.setraw(outside)
            os.set_blocking(inside, False)
        self.ends = [os.ttyname(outside) for _, outside in self._ptys]
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for pty in self._ptys:
            for descriptor in pty:
                os.close(descriptor)

    def _carry(self) -> None:
        (left, _), (right, _) = self._ptys
        while not self._closing.is_set():
            for source in select.select([left, right], [], [], 0.05)[0]:
                with contextlib.suppress(BlockingIOError):  # as on a wire that nobody reads
                    os.write(right if source == left else left, os.read(source, 4096))
