"""A few bytes of a file, cut out or replaced."""

from hypothesis import strategies as st

DAMAGE = {"at": st.floats(0, 1), "cut": st.integers(0, 9), "noise": st.binary(max_size=4)}
_HEAD = 3000  # bytes, which hold the sizes and the structure


def damaged(content, at, cut, noise):
    content = content.encode() if isinstance(content, str) else content
    at = int(at * min(len(content), _HEAD))
    return content[:at] + noise + content[at + cut :]
