"""Users' own words in a picture, in whatever script they are written."""

from contextlib import suppress

from matplotlib import font_manager, rcParams


def legible(text: str) -> tuple[str, list[str]]:
    """The text, and the font families that draw it. What no installed font has is spelt out as escapes."""
    families = list(rcParams["font.family"])
    lacking = _lacking(set(text), families)
    for name in sorted({font.name for font in font_manager.fontManager.ttflist if _is_for_text(font)}):
        if lacking and (rest := _lacking(lacking, [name])) != lacking:
            families, lacking = [*families, name], rest
    return "".join(ascii(each)[1:-1] if each in lacking else each for each in text), families


def _is_for_text(font: font_manager.FontEntry) -> bool:
    """Matplotlib's font of last resort has every character, as a box. It complains of a font with no usual weight."""
    return font.style == "normal" and font.weight in (400, "normal") and not font.name.startswith("Last Resort")


def _lacking(characters: set[str], families: list[str]) -> set[str]:
    with suppress(OSError, RuntimeError):  # a font may have been removed or damaged since Matplotlib listed it
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=families)))
        return {each for each in characters if not font.get_char_index(ord(each))}
    return characters
