"""Users' text as LaTeX that prints it as it stands, with pdfLaTeX and no package."""

import re
import unicodedata

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "–": "--",
    "µ": r"$\mu$",
    "`": r"\textasciigrave{}",
    # After a row's \\, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_LATEX |= {"ς": r"$\varsigma$", "ϵ": r"$\epsilon$", "ϑ": r"$\vartheta$", "ϕ": r"$\phi$"}
# TeX has no names for the Greek letters that look like Latin ones.
_GREEK_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧο", "ABEZHIKMNOPTYXo", strict=True))
_GREEK_ACCENTS = {"\u0301": "acute", "\u0300": "grave", "\u0308": "ddot", "\u0342": "tilde"}
_GREEK_ACCENTS |= {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
# What pdfLaTeX sets from UTF-8 by itself: Latin-1 and Latin Extended-A, but for these.
_BEYOND_PDFLATEX = re.compile("[^\0-\u017f—‘’“”…€ȘșȚț]|[«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ]")


def latex_escaped(text: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text))
    marked = re.sub(r"-(?=-)", "-\0", text)  # Two hyphens would become a dash.
    return "".join(_LATEX.get(c) or _greek(c) or c for c in marked).replace("\0", "{}")


def letters_beyond_pdflatex(latex: str) -> str:
    """The distinct letters of a LaTeX text that need XeLaTeX or LuaLaTeX."""
    return "".join(dict.fromkeys(_BEYOND_PDFLATEX.findall(latex)))


def _greek(character: str) -> str:
    """A Greek letter with its accents as mathematics, or "" for any other character."""
    letter, *accents = list(unicodedata.normalize("NFKD", character))
    if not (name := _GREEK.fullmatch(unicodedata.name(letter, ""))) or not "Α" <= letter <= "ω":
        return ""
    if letter in _GREEK_LOOKALIKES:
        symbol = _GREEK_LOOKALIKES[letter]
        symbol = rf"\mathrm{{{symbol}}}" if symbol.isupper() else symbol
    else:
        symbol = name[2].lower().replace("lamda", "lambda")
        symbol = "\\" + (symbol if name[1] == "SMALL" else symbol.title())
    for accent in filter(None, map(_GREEK_ACCENTS.get, accents)):
        symbol = rf"\{accent}{{{symbol}}}"
    return f"${symbol}$"
