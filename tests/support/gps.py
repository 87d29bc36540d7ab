"""The real gpsd, fed by gpsfake on a free loopback port."""

import contextlib
import functools
import operator
import os
import signal
import subprocess

from tests.support.outside import program
from tests.support.service import TIMEOUT_S

_KNOTS_PER_M_S = 3600 / 1852


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def report(second, course_deg, speed_m_s, compass_deg=None):
    """A receiver's NMEA at 48 degrees 30 minutes north, 11 degrees 15 minutes east."""
    clock = f"12{second // 60:02d}{second % 60:02d}.00"
    motion = f"{speed_m_s * _KNOTS_PER_M_S:.2f},{course_deg:.1f}"
    text = sentence(f"GPRMC,{clock},A,4830.0000,N,01115.0000,E,{motion},010625,,,A")
    return text + ("" if compass_deg is None else sentence(f"GPHDT,{compass_deg:.1f},T"))


@contextlib.contextmanager
def gpsfake(folder, port, nmea, pause_s=0.1):
    """It plays the sentences over and over, with that pause after each."""
    (log := folder / "drive.nmea").write_text(nmea)
    arguments = [program("gpsfake"), "--quiet", "--nowait", "--port", str(port), "--cycle", str(pause_s), str(log)]
    environment = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin", "TMPDIR": str(folder)}
    with subprocess.Popen(arguments, env=environment, process_group=0) as process:
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(1)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait(TIMEOUT_S)
            # gpsfake names gpsd's shared memory after the port, and leaves it behind.
            subprocess.run(["ipcrm", "--shmem-key", f"0x4770{port:04X}"], capture_output=True)
