"""Labels, in which text between dollar signs is mathematics."""

import math
import re
import unicodedata


def literal(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return " ".join(text.split()).replace("$", r"\$")


def plain(text: str) -> str:
    """A label without its markup, for a renderer that sets no mathematics."""
    parts = text.replace(r"\$", "\0").split("$")
    parts[1::2] = [re.sub(r"\\([A-Za-z]+) ?", _greek, part) for part in parts[1::2]]
    parts[1::2] = [re.sub(r"([_^])(?:\{([^}]*)\}|(\d))", _raised_or_lowered, part) for part in parts[1::2]]
    # Bokeh would take two dollar signs in a row, or a backslash and a bracket, for mathematics.
    return "".join(parts).replace("\0", "$\u200b").replace("\\", "\\\u200b")


def _greek(found: re.Match[str]) -> str:
    name = found[1].upper().replace("LAMBDA", "LAMDA")
    try:
        return unicodedata.lookup(f"GREEK {'CAPITAL' if found[1][0].isupper() else 'SMALL'} LETTER {name}")
    except KeyError:
        return found[0]


def for_a_page(text: str) -> str:
    """A label for Bokeh, which sets what plain text cannot show by MathJax."""
    parts = text.replace(r"\$", "\0").split("$")
    parts[1::2] = [
        f"$${part}$$" if re.search(r"\\|[_^]\{?[A-Za-z]", part) else plain(f"${part}$") for part in parts[1::2]
    ]
    parts[::2] = [plain(part) for part in parts[::2]]
    return "".join(parts)


def _raised_or_lowered(found: re.Match[str]) -> str:
    small = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻·" if found[1] == "^" else "₀₁₂₃₄₅₆₇₈₉₋."
    return (found[2] or found[3]).translate(str.maketrans("0123456789−.", small))


def power_of_ten(value: float) -> str:
    """A count as a label: 400, or 2×10^9 in mathematics."""
    if value < 1e4 or (value < 1e6 and value % 1000):
        return f"{value:g}"
    mantissa, exponent = f"{value:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return f"{factor}$10^{{{int(exponent)}}}$"


def scientific(value: float) -> str:
    """A tick's label: 0.25, or 2×10^-4 in mathematics."""
    if not value or 0.01 <= abs(value) < 1e4:
        return f"{value:.6g}".replace("-", "−")
    mantissa, exponent = f"{value:.3e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return f"{factor}$10^{{{int(exponent)}}}$".replace("-", "−")


def to_its_error(value: complex, error: float = math.nan) -> str:
    """A number with the digits that hold, or with six if its error is not known."""
    digits = min(max(-math.floor(math.log10(error)), 0), 12) if error > 0 else 6
    shown = f"{value.real:.{digits}f}" + (f"{value.imag:+.{digits}f}i" if value.imag else "")
    return shown + (f" ± {error:.{digits}f}" if error > 0 else "")
