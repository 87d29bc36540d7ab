"""Words for people: other people's text made safe to show, and counts."""

import re


def one_line(text: object) -> str:
    """Text with line breaks and terminal control characters spelt out as escapes."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(text))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def gist_of(sentence: str) -> str:
    """The same trouble with new numbers in it is no news."""
    return re.sub(r"-?\d[\d,.]*", "", sentence)


def in_hertz(frequency_hz: float | None) -> str:
    """For a label: to the kilohertz, or to the hertz for sound. Nothing for None."""
    if frequency_hz is None:
        return ""
    return f"{frequency_hz / 1e6:.3f} MHz" if abs(frequency_hz) >= 1e6 else f"{frequency_hz:.0f} Hz"
