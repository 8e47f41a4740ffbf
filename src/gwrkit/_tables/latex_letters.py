# ruff: noqa: RUF001
"""Any text as LaTeX that every engine compiles without a package, and the width that it takes.

XeLaTeX and LuaLaTeX read all of Unicode, but pdfLaTeX stops at a letter that it does not know. Such
a letter stays in the text, and gets a definition that only pdfLaTeX uses: the letter built from its
parts, or else its code point.
"""

import re
import unicodedata
from functools import cache

_ESCAPED = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _commands(pairs: str) -> dict[str, str]:
    """Read signs that are each followed by a command, with spaces between the pairs."""
    return {pair[0]: pair[1:] for pair in pairs.split()}


#: The fonts of text lack these in every engine, and those of mathematics have them.
_SIGNS = _commands(
    r"""
    ≥\geq ≧\geq ⩾\geq ≤\leq ≦\leq ⩽\leq ≠\neq ≈\approx ≡\equiv ∼\sim ≃\simeq ∝\propto ≪\ll ≫\gg
    −- ∓\mp ∗\ast ⋅\cdot ∙\bullet ∞\infty √\surd ∑\Sigma ∏\Pi ∆\Delta ∂\partial ∇\nabla ∫\smallint
    ∈\in ∉\notin ∩\cap ∪\cup ⊂\subset ⊃\supset ∅\emptyset ∧\wedge ∨\vee ⊥\perp ℓ\ell ′{}' ″{}''
    ↔\leftrightarrow ⇐\Leftarrow ⇒\Rightarrow ⇔\Leftrightarrow
    """
)
_GREEK = _commands(
    r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta ι\iota
    κ\kappa λ\lambda μ\mu ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi
    χ\chi ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi
    Ω\Omega Α\mathrm{A} Β\mathrm{B} Ε\mathrm{E} Ζ\mathrm{Z} Η\mathrm{H} Ι\mathrm{I} Κ\mathrm{K}
    Μ\mathrm{M} Ν\mathrm{N} Ο\mathrm{O} Ρ\mathrm{P} Τ\mathrm{T} Χ\mathrm{X}
    """
)
#: pdfLaTeX knows these, but has them only in the font encoding T1, which is not its default.
_IN_T1 = _commands(
    r"""
    «\guillemetleft »\guillemetright ‹\guilsinglleft ›\guilsinglright ‚\quotesinglbase
    „\quotedblbase Ð\DH ð\dh Þ\TH þ\th Đ\DJ đ\dj Ŋ\NG ŋ\ng
    """
)
#: So it has the letters with an ogonek, and the ogonek itself.
_WITH_OGONEK = "ĄąĘęĮįŲųǪǫ˛"
#: What pdfLaTeX knows beside ASCII: Latin-1, most of Latin Extended-A, and the usual punctuation.
_KNOWN = re.compile("(?![ĦħĸĿŀŉŦŧſ])[ -~¡-žȘ-țǪǫ˛‐-―‘’‚“”„†‡•…‰‹›€℃№™←↑→↓]")
#: The accents of mathematics, which unlike those of text can stand on each other.
_ABOVE = {
    "\u0300": r"\grave",
    "\u0301": r"\acute",
    "\u0302": r"\hat",
    "\u0303": r"\tilde",
    "\u0304": r"\bar",
    "\u0306": r"\breve",
    "\u0307": r"\dot",
    "\u0308": r"\ddot",
    "\u030a": r"\mathring",
    "\u030c": r"\check",
}
_BELOW = {"\u0323": r"\d", "\u0327": r"\c", "\u0331": r"\b"}

#: The most that some letters take in Computer Modern, in ems.
_WIDTHS = {
    **dict.fromkeys(".,:;'![]il", 0.28),
    **dict.fromkeys(" ()-_fjrstI", 0.4),
    **dict.fromkeys("0123456789/acegoz", 0.5),
    **dict.fromkeys("bdhknpquvxy", 0.56),
    **dict.fromkeys("MW", 1.03),
}
#: The same for the rest of ASCII, for any other letter or sign, and for a code point in brackets.
_OTHER_ASCII, _OTHER, _CODE_POINT = 0.84, 1.55, 5.9


def escaped(text: str, widest: float = float("inf")) -> str:
    """Return a text that LaTeX sets as it is. A word of over ``widest`` ems may break anywhere."""
    words = []
    for word in tidied(text).split():
        joint = r"\allowbreak{}" if unbroken_ems(word) > widest else ""
        words.append(joint.join(_in_word(word, i) for i in range(len(word))))
    return re.sub("-(?=-)", "-{}", " ".join(words))


def tidied(text: str) -> str:
    """Return a text with single spaces, and with each accent joined to its letter."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def definitions(latex: str) -> list[str]:
    """Return the lines that let pdfLaTeX read some LaTeX. They replace none of a document's own."""
    lines = []
    for letter in sorted(set(latex)):
        if letter in _IN_T1:
            command = _IN_T1[letter]
            lines.append(rf"\ProvideTextCommandDefault{command}{{\UseTextSymbol{{T1}}{command}}}")
        elif letter in _WITH_OGONEK:
            lines.append(r"\ProvideTextCommandDefault\k{\UseTextAccent{T1}\k}")
        elif not (letter.isascii() or _KNOWN.match(letter)):
            name = rf"\csname u8:\detokenize{{{letter}}}\endcsname"
            lines.append(rf"\expandafter\providecommand{name}{{{_stand_in(letter)}}}")
    return list(dict.fromkeys(lines))


def ems(text: str) -> float:
    """Return the most that a tidied text takes on one line."""
    return sum(map(_letter_ems, text))


def unbroken_ems(word: str) -> float:
    """Return the most that a word takes between two breaks. A line may end after a code point."""
    widths = list(map(_letter_ems, word))
    plain = sum(width for width in widths if width < _CODE_POINT)
    return plain + max((width for width in widths if width >= _CODE_POINT), default=0.0)


def _in_word(word: str, i: int) -> str:
    """Return one letter of a word. A Greek letter without another beside it is a symbol."""
    letter = word[i]
    if letter.isascii() and letter.isprintable():
        return _ESCAPED.get(letter, letter)
    if letter in _SIGNS:
        return rf"\ensuremath{{{_SIGNS[letter]}}}"
    around = word[max(i - 1, 0) : i + 2]
    if letter in _GREEK and sum("GREEK" in unicodedata.name(one, "") for one in around) == 1:
        return rf"\ensuremath{{{_GREEK[letter]}}}"
    if _is_unwritable(letter):
        return _code_point(letter)
    if position := _raised_or_lowered(letter):
        plain = _in_word(unicodedata.normalize("NFKC", letter), 0)
        return rf"\text{position}script{{{plain}}}"
    return letter


def _is_unwritable(letter: str) -> bool:
    """Whether it is a control character or half of a surrogate pair, which no engine reads."""
    return unicodedata.category(letter) in ("Cc", "Cs")


def _raised_or_lowered(letter: str) -> str | None:
    """Return "super" or "sub" for a digit or a sign such as those of m², m⁻¹ and CO₂."""
    found = re.fullmatch("<(super|sub)> (002[89B]|003.|2212)", unicodedata.decomposition(letter))
    return found[1] if found else None


def _stand_in(letter: str) -> str:
    """Return what pdfLaTeX sets for a letter that it does not know."""
    if unicodedata.category(letter) == "Cf":  # which does not show in any engine
        return ""
    base, *rest = list(unicodedata.normalize("NFKD", letter))
    if base in _GREEK:
        built = rf"\ensuremath{{{_GREEK[base]}}}"
    elif base.isascii():
        built = _ESCAPED.get(base, base)
    else:
        return _code_point(letter)
    for part in rest:
        if part in _ABOVE:
            built = rf"\ensuremath{{{_ABOVE[part]}{{\mbox{{{built}}}}}}}"
        elif part in _BELOW:
            built = rf"{_BELOW[part]}{{{built}}}"
        elif part.isascii():
            built += _ESCAPED.get(part, part)
        else:
            built += _code_point(part)
    return built


def _code_point(letter: str) -> str:
    return rf"\mbox{{[U+{ord(letter):04X}]}}\allowbreak{{}}"


@cache
def _letter_ems(letter: str) -> float:
    if _is_unwritable(letter):
        return _CODE_POINT
    if letter.isascii():
        return _WIDTHS.get(letter, _OTHER_ASCII)
    if _raised_or_lowered(letter):
        return _OTHER_ASCII
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if _KNOWN.match(letter):
        return max(_letter_ems(base), _WIDTHS["0"]) if marks else _OTHER
    if letter in _SIGNS:
        return _OTHER
    parts = unicodedata.normalize("NFKD", letter)
    width = _WIDTHS["W"] * sum(part.isascii() or part in _GREEK for part in parts)
    width += _CODE_POINT * _stand_in(letter).count("[U+")
    if marks or letter in _GREEK:
        return width
    return max(width, _OTHER)  # since pdfLaTeX may have a wider letter of its own
