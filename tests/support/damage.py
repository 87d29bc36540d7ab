"""Hypothesis's strategies for files that have come to harm."""

from hypothesis import strategies as st

# The values at which a length or a count goes wrong, and a few of any kind.
_JUNK = st.sampled_from([b"", b"\0", b"\1", b"\x80", b"\xff", bytes(6), b"\xff" * 6, b"\xff\xff\xff\x7f"]) | st.binary(
    max_size=8
)


@st.composite
def damaged(draw, good, places=None):
    """With up to four flipped bits, overwritten, inserted or lost bytes, or a lost end; at these places, or any."""
    data = bytearray(good)
    for _ in range(draw(st.integers(1, 4))):
        at, junk = draw(st.sampled_from(places or range(len(good)))), draw(_JUNK)
        match draw(st.sampled_from(["flip", "overwrite", "insert", "lose", "cut"])):
            case "flip":
                data[at : at + 1] = bytes(each ^ 1 << draw(st.integers(0, 7)) for each in data[at : at + 1])
            case "overwrite":
                data[at : at + len(junk)] = junk
            case "insert":
                data[at:at] = junk
            case "lose":
                del data[at : at + len(junk)]
            case "cut":
                del data[at:]
    return bytes(data)
