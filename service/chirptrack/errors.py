"""The error that users can mend, and the remark that they need not."""

from chirptrack.text import one_line

_MAX_CHARACTERS = 2000


class InputError(ValueError):
    """A setting, file or block is unusable. The message is one line with the cause and the remedy."""

    def __str__(self) -> str:
        """It quotes files and their names, which may be of any length and hold anything, and may reach a terminal."""
        if len(text := super().__str__()) > _MAX_CHARACTERS:
            text = f"{text[: _MAX_CHARACTERS // 4]} ... {text[-_MAX_CHARACTERS // 4 :]}"
        return one_line(text)


class Note(str):
    """A warning about something that cannot spoil the results."""
