"""Random damage to a text file, for fuzzing its reader."""

from hypothesis import strategies as st

_PIECES = st.one_of(
    st.binary(max_size=2),
    st.sampled_from([*'0123456789 .-|<>\n\t"e', "", "é", "\u0663", "e99", "null", "&#0;"]).map(str.encode),
)


@st.composite
def damaged(draw, text):
    content = bytearray(text.encode())
    for _ in range(draw(st.integers(1, 4))):
        start, piece = draw(st.integers(0, len(content))), draw(_PIECES)
        content[start : start + draw(st.sampled_from([0, 1, len(piece), len(piece), 30]))] = piece
    return bytes(content)
