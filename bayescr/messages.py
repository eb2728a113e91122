"""Messages as data, which Python, the command line and a report each put into their own words.

A message is written as an f-string. The parts that depend on the reader come from `private`,
`named` and the functions in `advice`, which pack a `MessagePart` into the string. `Message.of`
unpacks them, and every warning, error, note and printed page goes through it.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, Self

# Unicode keeps this code point for a program's own use. It stands on both sides of a packed part.
_FENCE = "\ufdd0"
on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)


class Remedy(NamedTuple):
    """What to give to answer a finding. The value is None if only the analyst can know it."""

    argument: str
    value: Any = None


class MessagePart(NamedTuple):
    """A run of a message's words, with what other readers get in their place."""

    text: str
    flags: str | None = None  # on the command line
    anonymous: str | None = None  # in what is shared
    name: str | None = None  # of a coefficient or the like, for which a report has plain words
    remedy: Remedy | None = None

    def packed(self) -> str:
        """Return the part in a form that can stand in an f-string."""
        return f"{_FENCE}{json.dumps(self, default=_as_json).encode().hex()}{_FENCE}"

    @classmethod
    def from_plain(cls, fields: Sequence[Any]) -> MessagePart:
        """Read the list that JSON makes of a part."""
        part = cls(*fields)
        return part._replace(remedy=part.remedy and Remedy(*part.remedy))

    def words(self, names: Mapping[str, str]) -> str:
        """Word the part for the interface in use, with any plain name that `names` has for it."""
        if self.name is not None and self.name in names:
            return names[self.name]
        return self.flags if self.flags is not None and on_command_line.get() else self.text


def private(words: object, instead: str) -> str:
    """Mark words that give a patient's row or value, with others to share in their place."""
    return MessagePart(str(words), anonymous=instead).packed()


def named(name: str, words: str | None = None) -> str:
    """Quote the name of a coefficient, a bias parameter or a check, which a report may reword."""
    return MessagePart(repr(name) if words is None else words, name=name).packed()


class Message(str):
    """A text as the interface in use words it, which keeps its `parts` for other readers."""

    parts: tuple[MessagePart, ...]

    def __new__(cls, parts: Iterable[MessagePart]) -> Self:
        parts = tuple(parts)
        message = super().__new__(cls, "".join(part.words({}) for part in parts))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is worded anew, since a worker's interface may not be its parent's."""
        return type(self), (self.parts,), vars(self)

    @staticmethod
    def of(text: str) -> Message:
        """Unpack the parts of a text."""
        if isinstance(text, Message):
            return text
        return Message(
            _unpacked(piece, number % 2 == 1) for number, piece in enumerate(text.split(_FENCE))
        )

    @property
    def packed(self) -> str:
        """The text to put within another message, where each part keeps its meaning."""
        return "".join(part.packed() for part in self.parts)

    @property
    def anonymous(self) -> Message:
        """The message without patients' rows and values."""
        return Message(
            part if part.anonymous is None else MessagePart(part.anonymous) for part in self.parts
        )

    def for_report(self, names: Mapping[str, str]) -> str:
        """Word the message without patients, and with the plain words that `names` has."""
        return "".join(part.words(names) for part in self.anonymous.parts)


class Finding(Message):
    """What a warning found. As a string, it is the warning's message.

    Attributes:
        code: Its kind, which stays the same from release to release.
        values: The figures and names behind it. None is a patient's own.
    """

    code: str
    values: dict[str, Any]

    @classmethod
    def make(cls, code: str, text: str, **values: Any) -> Finding:
        """Record a finding, with its values as plain numbers, text and lists."""
        finding = cls(Message.of(text).parts)
        finding.code, finding.values = code, json.loads(json.dumps(values, default=_as_json))
        return finding

    @property
    def remedy(self) -> Remedy | None:
        """The first argument that the message advises, with its value."""
        return next((part.remedy for part in self.parts if part.remedy), None)

    @property
    def remedy_words(self) -> str:
        """The remedy as `argument=value`, or nothing if no argument helps."""
        if (remedy := self.remedy) is None:
            return ""
        return remedy.argument if remedy.value is None else f"{remedy.argument}={remedy.value!r}"

    def to_plain(self, *, anonymous: bool) -> dict[str, Any]:
        """Return the finding as JSON holds it."""
        parts = (self.anonymous if anonymous else self).parts
        return {"code": self.code, "values": self.values, "parts": parts}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Finding:
        """Read what `to_plain` wrote."""
        finding = cls(map(MessagePart.from_plain, plain["parts"]))
        finding.code, finding.values = plain["code"], plain["values"]
        return finding


def _unpacked(piece: str, is_fenced: bool) -> MessagePart:
    try:
        return (
            MessagePart.from_plain(json.loads(bytes.fromhex(piece)))
            if is_fenced
            else MessagePart(piece)
        )
    except (ValueError, TypeError):  # a user's label held the fence
        return MessagePart(piece)


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
