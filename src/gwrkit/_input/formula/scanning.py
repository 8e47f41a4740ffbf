"""A formula's text, cut into factors and operators, and the names of the columns in it.

Neither formulaic nor Python can be left to find those names. Python changes ``µg`` and refuses
``class``, and formulaic cuts a word at a combining accent.
"""

import keyword
import re
import unicodedata
from collections.abc import Sequence

#: Letters, digits, dots and whatever is not ASCII.
_WORD = r"(?:[\w.]|[^\x00-\x7f\s])+"
_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_TOKEN = re.compile(rf"{_STRING}|`[^`]*`|{_WORD}|%in%|\*\*|\s+|.", re.DOTALL)
_NUMBER = re.compile(r"[0-9.]+")


def split(text: str) -> list[str]:
    """Return the factors, numbers, operators, brackets and spaces of a formula."""
    parts: list[str] = []
    depth = 0  # of the brackets within a factor
    for token in _TOKEN.findall(text):
        extends = token in ("(", "[") or token.startswith(".")
        inside = depth > 0 or (extends and bool(parts) and is_factor(parts[-1]))
        if inside:
            parts[-1] += token
        else:
            parts.append(token)
        if token == "{" or (inside and token in ("(", "[")):
            depth += 1
        elif depth > 0 and token in (")", "]", "}"):
            depth -= 1
    return parts


def is_number(part: str) -> bool:
    return part != "." and _NUMBER.fullmatch(part) is not None


def is_factor(part: str) -> bool:
    """Whether a part of a formula is a column's name or some code."""
    if _NUMBER.fullmatch(part):
        return False
    return part.startswith(("`", "{")) or re.match(_WORD, part) is not None


def column_named(name: str, known: Sequence[str]) -> str | None:
    """Return the column of that name, or else the only one that is the same in Unicode's NFKC."""
    if name in known:
        return name
    normal = unicodedata.normalize("NFKC", name)
    same = [other for other in known if unicodedata.normalize("NFKC", other) == normal]
    return same[0] if len(same) == 1 else None


def as_python(factor: str, known: Sequence[str]) -> str:
    """Return a factor as code, with ``Q("name")`` for each name that Python would misread."""
    if re.fullmatch(_WORD, factor) and column_named(factor, known):
        return f"Q({factor!r})"
    if factor.startswith("{") and factor.endswith("}"):
        factor = f"({factor[1:-1]})"
    tokens = _TOKEN.findall(factor)
    code = ""
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        if len(token) > 1 and token.startswith("`"):
            code += f"Q({token[1:-1]!r})"
        elif re.fullmatch(_WORD, token):
            code += _quoted_word(token, known, is_called=following == "(")
        else:
            code += token
    return code


def _quoted_word(word: str, known: Sequence[str], is_called: bool) -> str:
    """Quote the longest column's name at the start of a word, as in ``Sepal.Length.min``."""
    names = word.split(".")
    for count in range(len(names) - is_called, 0, -1):
        name = ".".join(names[:count])
        if _is_misread(name) and column_named(name, known):
            return ".".join([f"Q({name!r})", *names[count:]])
    return word


def _is_misread(name: str) -> bool:
    """Whether Python would refuse a name, change it, or take it for several."""
    if name in ("", "True", "False", "None") or re.fullmatch(r"[0-9._]+([eE][0-9]*)?", name):
        return False  # a constant, whatever the columns are called
    is_plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
    return keyword.iskeyword(name) or not is_plain
