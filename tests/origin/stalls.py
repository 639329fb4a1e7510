"""Notices when the whole machine stalls, as a virtual one does, while its clocks run on."""

import threading
import time

BEAT_SECONDS = 0.05
# A thread that only sleeps is not kept waiting this long by load, and Fanlight's shortest wait is longer.
SHORTEST_STALL_SECONDS = 0.5


class Watch:
    """After its `with` block, `saw_stall` says whether the machine stalled during it."""

    def __enter__(self):
        self.saw_stall, self.last_beat, self.ended = False, time.monotonic(), threading.Event()
        self.thread = threading.Thread(target=self.beat)
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.ended.set()
        self.thread.join()

    def beat(self):
        is_last = False
        while not is_last:
            is_last = self.ended.wait(BEAT_SECONDS)
            now = time.monotonic()
            if now - self.last_beat >= SHORTEST_STALL_SECONDS:
                self.saw_stall = True
            self.last_beat = now
