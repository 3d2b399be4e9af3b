"""What transcribers write that nobody said: [noise], (laughs), <unk>, ++BREATH++."""

import re

_PAUSES = r"/?s|sil|silence|sp|pause|eps|blank[ _]audio"
_SOUNDS = (
    r"(\w+[ _-]){0,2}(noises?|laugh(s|ter|ing)?|chuckl\w+|giggl\w+|cough(s|ing)?|sneez\w+|sniff\w*"
    r"|sigh(s|ing)?|breath(s|es|ing)?|throat|smack|click|music|applause|cheering|static|beep)"
    r"( playing)?|inaudible[ \d:]*|unintelligible|indistinct|unclear|crosstalk|foreign|other"
    r"|bracketed|unk|oov|spn|nsn|speech|garbage|\?+"
)
_OPEN, _CLOSE = r"(?:[\[(<{*]|\+\+)+\s*", r"\s*(?:[\])>}*]|\+\+)+"
# Brackets may also hold words that were said, so only these names count in them.
_SOUND = re.compile(rf"{_OPEN}(?:{_SOUNDS}){_CLOSE}|\+\+\w+\+\+|[\u266a\u266b]+", re.IGNORECASE)
_PAUSE = re.compile(rf"{_OPEN}(?:{_PAUSES}){_CLOSE}(?<!\(s\))|!sil\b", re.IGNORECASE)
ANNOTATION = re.compile(f"{_PAUSE.pattern}|{_SOUND.pattern}", re.IGNORECASE)


def is_pause(annotation: str) -> bool:
    return bool(_PAUSE.fullmatch(annotation))


def without_annotations(text: str) -> str:
    return " ".join(ANNOTATION.sub(" ", text).split())
