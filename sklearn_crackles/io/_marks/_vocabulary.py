"""What the text of a label says that it marks."""

import re
from typing import Literal, NamedTuple, TypeAlias

from .._text import plain

#: A "sound" says what is heard in a stretch, which may be a whole breath.
Kind: TypeAlias = Literal[
    "breath", "inspiration", "expiration", "crackle", "artefact", "sound", "other", ""
]

#: A longer region, in seconds, is a stretch with crackles in it and not one crackle.
LONGEST_CRACKLE = 0.3

_WORDS = {
    name: re.compile(pattern)
    for name, pattern in {
        "inspiration": r"^(i|in|ins)\b|\b(insp(ir\w*)?|inhal\w*|breath\w* in"
        r"|in ?breath)\b|einatm|inadem|inandn|吸气|吸氣|吸気|흡기|вдох",
        "expiration": r"^(e|ex|out)\b|\b(e(x|xs|s)p(ir\w*)?|exhal\w*|breath\w* out"
        r"|out ?breath)\b|ausatm|uitadem|utandn|呼气|呼氣|呼気|호기|выдох",
        "breath": r"^(breath|cycle)",
        "crackle": r"crackl|crepit|\brales?\b|\b(fine|coarse)$",
        "artefact": r"arte?i?fa[ck]t|noise",
        "normal": r"\b(normal|clear|none|healthy|vesicular)\b",
        "sound": r"wheez|rh?onch|stridor|\brub|squawk|\bboth\b",
        "other": r"cough|speech|talk|voice|heart|\bsil(ence)?\b",
    }.items()
}
# These name a phase, yet mark a whole breath.
_WHOLE = re.compile(r"(breath|cycle) with|(in out|i e)$")
_PAUSE = re.compile(r"pause|hold|apn(o?e)a")
_PRECEDENCE: tuple[Kind, ...] = (
    "inspiration",
    "expiration",
    "breath",
    "artefact",
    "other",
)
# "No crackles", "without noise" and "crackle-free" say that there is none.
_DENIED = re.compile(
    r"\b(no|not|non|without|w o|false)( \w+)?? ?(crackl|crepit|rale|noise|arte?i?fa)\w*"
    r"|(crackl|crepit|rale|noise|arte?i?fa)\w* (free|absent|none|no|false)\b"
)


class Label(NamedTuple):
    """A point or a region, in seconds, with its text and the tier that holds it."""

    start: float
    end: float
    text: str
    tier: str = ""
    #: Counted from 0; -1 if the file does not state one.
    channel: int = -1

    def __str__(self) -> str:
        return f"{self.text!r} at {self.start:g} s"

    @property
    def duration(self) -> float:
        """Length in seconds; 0 for a point."""
        return self.end - self.start

    @property
    def name(self) -> str:
        """The text in lower case, without numbering or punctuation."""
        return " ".join(re.findall(r"[^\W\d_]+", plain(self.text).casefold()))

    @property
    def denies_crackles(self) -> bool:
        """Whether it says that its stretch, or a point's recording, has no crackles."""
        return self.name in ("no crackles", "no crackle")


def topics(name: str) -> set[str]:
    """Return what a label's name speaks of, less what it denies."""
    stated = _DENIED.sub("normal", name)
    if _PAUSE.search(stated):  # Also an "expiratory pause" or a "breath hold".
        return {"other"}
    return {topic for topic, words in _WORDS.items() if words.search(stated)}


def kind_of(label: Label, names: dict[str, Kind]) -> Kind:
    """Tell what a label marks by its text, or else its tier; "" if neither tells.

    ``names``, in lower case, go before the known words.
    """
    found = topics(label.name) or topics(label._replace(text=label.tier).name)
    is_short = label.duration <= LONGEST_CRACKLE
    if is_short and "crackle" in found and "artefact" not in found:
        return "crackle"
    for name in sorted(names, key=len, reverse=True):
        if re.match(rf"{re.escape(name)}(?![^\W\d_]|(?<=\d)\d)", label.text.casefold()):
            return names[name]
    if {"inspiration", "expiration"} <= found or _WHOLE.match(label.name):
        return "breath"
    return next(
        (kind for kind in _PRECEDENCE if kind in found), "sound" if found else ""
    )
