"""Spelling out the symbols that a terminal's encoding lacks."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "hpcfermi-spelled"
_SPELLINGS = {
    **{"⟨": "<", "⟩": ">", "±": "+/-", "×": "x", "·": "*", "−": "-", "–": "-", "†": "^H"},
    **{"↑": "_up", "↓": "_down", "→": "->", "↔": "<->", "≤": "<=", "≥": ">=", "≈": "~"},
    **{"√": "sqrt", "∞": "inf", "½": "1/2", "λ": "lambda", "Λ": "Lambda", "⁻": "^-"},
    **{"∂": "d", "∫": "int ", "∝": "~", "⋯": "..."},
}


def _spelled(symbol: str, after: str) -> str:
    """One character in ASCII. `after` is the character before it."""
    if symbol in _SPELLINGS:
        return _SPELLINGS[symbol]
    words = unicodedata.name(symbol, "").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[3].title() if words[1] == "CAPITAL" else words[3].lower()
    plain = unicodedata.normalize("NFKC", symbol).replace("−", "-")
    if not plain.isascii():
        return symbol.encode("ascii", "backslashreplace").decode()
    starts_power = _is_superscript(symbol) and not _is_superscript(after)
    return f"^{plain}" if starts_power else plain


def _is_superscript(symbol: str) -> bool:
    return unicodedata.name(symbol, "").startswith("SUPERSCRIPT")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """The error handler of a codec: what to write for one character, and where to go on."""
    assert isinstance(error, UnicodeEncodeError)
    text, place = error.object, error.start
    return _spelled(text[place], text[place - 1] if place else " "), place + 1


codecs.register_error(_HANDLER, _spell_out)


def spell_out_on_streams() -> None:
    """Let standard output and standard error take any text, whatever their encoding."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def as_printed(text: str) -> str:
    """The text as standard output will show it, so that a table can measure its width."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)
