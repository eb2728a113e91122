"""The text of a warning or an error, in full and as it may be shared."""

from __future__ import annotations

import re

# Unicode keeps these code points for a program's own use, so no label has them.
_OPEN, _OR, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_PRIVATE = re.compile(f"{_OPEN}(.*?){_OR}(.*?){_CLOSE}", re.DOTALL)


def private(words: object, instead: str) -> str:
    """Mark the part of a message that names a patient's row or value, with words to share instead.

    The result belongs in the text of a `Message`, a warning or an error, and nowhere else.
    """
    return f"{_OPEN}{words}{_OR}{instead}{_CLOSE}"


class Message(str):
    """A message in full.

    Attributes:
        anonymous: The same without patients' rows and values, for reports and shared files.
    """

    anonymous: str

    @classmethod
    def of(cls, text: str) -> Message:
        """Read a text that may have `private` parts."""
        if isinstance(text, Message):
            return text
        message = cls(_PRIVATE.sub(r"\1", text))
        message.anonymous = _PRIVATE.sub(r"\2", text)
        return message

    @property
    def quoted(self) -> str:
        """The text to put within another message, where it stays as private as it is here."""
        return private(self, self.anonymous)
