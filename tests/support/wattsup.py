"""A simulated WattsUp meter on a pseudo-terminal."""

import os
import threading
import time
import tty
from contextlib import suppress


def record(tenths):
    return f"#d,-,18,{tenths},2301,512,0,_,_,_,1300,_,_,_,_,_,97,_,_,_,_;\r\n".encode()


class WallMeter:
    """The far end of a pseudo-terminal. Once asked to log, it keeps sending `pieces`."""

    def __init__(self):
        self.far, self._near = os.openpty()
        tty.setraw(self._near)
        self.description = {"kind": "wattsup", "device": os.ttyname(self._near), "period_s": 0.02, "timeout_s": 60}
        self.pieces = [record(1234)]
        self.asked = b""
        self.sending = threading.Lock()
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=self._send)
        self._thread.start()

    def _send(self):
        os.set_blocking(self.far, False)
        while not self._unplugged.wait(0.005):
            with self.sending, suppress(BlockingIOError):
                if not self.asked.endswith(b";"):
                    self.asked += os.read(self.far, 100)
                    continue
                for piece in self.pieces:
                    os.write(self.far, piece)
                    time.sleep(0.001)

    def close(self):
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._thread.join()
            os.close(self.far)
            os.close(self._near)
