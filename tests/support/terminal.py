"""A command on a real pseudo-terminal."""

import contextlib
import fcntl
import os
import pty
import re
import struct
import subprocess
import termios
import threading

from tests.support.service import COMMAND, START_TIMEOUT_S, wait_until


class Terminal:
    """80 by 24. `text` is all that has been printed, without the control sequences."""

    def __init__(self, *arguments):
        self._near, far = pty.openpty()
        fcntl.ioctl(far, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        environment = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "LINES")}
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)], stdin=far, stdout=far, stderr=far, env=environment | {"TERM": "xterm"}
        )
        os.close(far)
        self._printed = bytearray()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with contextlib.suppress(OSError):
            while data := os.read(self._near, 65536):
                self._printed += data

    @property
    def text(self):
        return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]|\x1b\].*?\x1b\\", "", bytes(self._printed).decode(errors="replace"))

    def wait_for(self, pattern):
        def found():
            has_ended = not self._reader.is_alive()
            match = re.search(pattern, self.text)
            assert match or not has_ended, self.text
            return match

        return wait_until(found, pattern, START_TIMEOUT_S)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        os.close(self._near)
