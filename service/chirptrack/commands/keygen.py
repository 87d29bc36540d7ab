"""`chirptrack keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from chirptrack.errors import InputError
from chirptrack.text import one_line


def keygen(
    names: Annotated[list[Path], typer.Argument(help="One for each pair, such as keys/service keys/tracker.")],
) -> None:
    """Make CURVE key pairs: NAME.key to share, and NAME.key_secret to keep."""
    from chirptrack_clients.security import KeyFileError, write_key_pair

    for name in names:
        try:
            public, secret = write_key_pair(name)
        except KeyFileError as error:
            raise InputError(str(error)) from None
        print(one_line(f"wrote {public} (share it) and {secret} (keep it private)"))
