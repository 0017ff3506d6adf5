"""Labels, in which text between dollar signs is mathematics."""

import math
import re
import textwrap
import unicodedata
from contextlib import suppress

_DOLLAR = "\ue000"  # a private-use character, which stands for a dollar sign that starts no mathematics
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # XML cannot hold most of these


def escape_math(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return " ".join(text.split()).replace("$", r"\$")


def _parts(text: str) -> list[str]:
    """Split a label into text and mathematics by turns. With a stray dollar sign or brace it is all text."""
    parts = _UNPRINTABLE.sub("\ufffd", text).replace(r"\$", _DOLLAR).split("$")
    if len(parts) % 2 and all(part.count("{") == part.count("}") for part in parts[1::2]):
        return parts
    return [_DOLLAR.join(parts)]


def for_matplotlib(text: str) -> str:
    """A label for matplotlib: as mathematics where it can be set so, and otherwise as it was typed."""
    from matplotlib import rcParams
    from matplotlib.mathtext import MathTextParser

    parts = _parts(text)
    if len(parts) > 1:
        text = "$".join(parts).replace(_DOLLAR, r"\$")
        with suppress(ValueError):
            for line in text.splitlines() if not rcParams["text.usetex"] else ():
                MathTextParser("path").parse(line)
            return text
    return _DOLLAR.join(parts).replace(_DOLLAR, r"\$")


def wrapped(text: str, width: int) -> list[str]:
    """Lines of about this many characters as they are seen, never broken inside mathematics or round an equals sign."""
    lines: list[str] = []
    for paragraph in text.splitlines():
        first = len(lines)
        for word in re.findall(r"(?:\\\$|\$[^$]*\$| = |\S)+", paragraph):
            if len(lines) > first and len(plain(f"{lines[-1]} {word}")) <= width:
                lines[-1] += f" {word}"
            else:
                lines += [word] if "$" in word else textwrap.wrap(word, max(width, 16))
    return lines


def plain(text: str) -> str:
    """A label without its markup, for a backend that cannot typeset mathematics."""
    parts = _parts(text)
    parts[1::2] = [re.sub(r"\\([A-Za-z]+) ?", _greek, part) for part in parts[1::2]]
    parts[1::2] = [re.sub(r"([_^])(?:\{([^}]*)\}|(\d))", _script_digits, part) for part in parts[1::2]]
    # Bokeh would take two dollar signs in a row, or a backslash and a bracket, for mathematics.
    return "".join(parts).replace(_DOLLAR, "$\u200b").replace("\\", "\\\u200b")


def _greek(found: re.Match[str]) -> str:
    name = found[1].upper().replace("LAMBDA", "LAMDA")
    try:
        return unicodedata.lookup(f"GREEK {'CAPITAL' if found[1][0].isupper() else 'SMALL'} LETTER {name}")
    except KeyError:
        return found[0]


def for_bokeh(text: str) -> str:
    """A label for Bokeh, which sets what plain text cannot show by MathJax."""
    parts = _parts(text)
    parts[1::2] = [
        f"$${part}$$" if re.search(r"\\|[_^]\{?[A-Za-z]", part) else plain(f"${part}$") for part in parts[1::2]
    ]
    parts[::2] = [plain(part) for part in parts[::2]]
    return "".join(parts)


def _script_digits(found: re.Match[str]) -> str:
    small = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻·" if found[1] == "^" else "₀₁₂₃₄₅₆₇₈₉₋."
    return (found[2] or found[3]).translate(str.maketrans("0123456789−.", small))


def power_of_ten(value: float) -> str:
    """A count as a label: 400, or 2×10^9 in mathematics."""
    return f"{value:g}" if value < 1e4 or (value < 1e6 and value % 1000) else _with_exponent(value, 2)


def scientific(value: float) -> str:
    """A tick's label: 0.25, or 2×10^-4 in mathematics."""
    text = f"{value:.6g}" if not value or 0.01 <= abs(value) < 1e4 else _with_exponent(value, 3)
    return text.replace("-", "−")


def _with_exponent(value: float, decimals: int) -> str:
    mantissa, exponent = f"{value:.{decimals}e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return f"{factor}$10^{{{int(exponent)}}}$"


def format_with_error(value: complex, error: float = math.nan) -> str:
    """A number with as many decimals as its error allows, or with six if its error is not known."""
    digits = min(max(-math.floor(math.log10(error)), 0), 12) if error > 0 else 6
    shown = f"{value.real:.{digits}f}" + (f"{value.imag:+.{digits}f}i" if value.imag else "")
    return shown + (f" ± {error:.{digits}f}" if error > 0 else "")
