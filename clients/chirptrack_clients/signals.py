"""The signals that ask the service, a command or a bridge to finish its work and exit."""

import signal


def termination_signals() -> list[signal.Signals]:
    """SIGTERM, and the SIGHUP of a terminal that closes, unless `nohup` has had that ignored. Windows has none."""
    hang_up = getattr(signal, "SIGHUP", None)
    return [signal.SIGTERM, *([hang_up] if hang_up and signal.getsignal(hang_up) != signal.SIG_IGN else [])]
