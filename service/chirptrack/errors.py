"""The error that users can mend."""


class InputError(ValueError):
    """A setting, file or block is unusable. The message is one line with the cause and the remedy."""
