"""Making other people's text safe to show."""


def one_line(text: object) -> str:
    """Text with line breaks and terminal control characters spelt out as escapes."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(text))
