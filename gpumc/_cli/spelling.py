"""From mathematics as people type or paste it to the text of a Python expression."""

import keyword
import re
import unicodedata
from collections.abc import Callable

MAX_LENGTH = 10_000

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SYMBOLS = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    **dict.fromkeys("÷⁄∕", "/"),
    **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\xad", ""),
    **{"^": "**", "π": " pi ", "∞": " inf ", "≤": "<=", "≥": ">=", "≠": "!=", "&&": " and "},
    **{"||": " or ", "&": " and ", "{": "(", "}": ")"},
}
_NUMBER = r"(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d+)?[jJ]?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>[^\W\d][\w.]*)|\*\*|[<>=!]=|//|\S")
_WORDS = "and", "or", "not", "if", "else"


_POWER_OF_FUNCTION = re.compile(r"\b(?P<name>\w+)\s*\*\*\s*(?P<power>-?[\w.]+\b|\([^()]*\))\s*\(")


class Mistake(ValueError):
    """Something to correct on the command line. The message is one line, and says how."""


def shown(text: str) -> str:
    """Short, and with nothing in it that a terminal would act on."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def normal_name(name: str) -> str:
    """A variable may be called `lambda`, which Python's parser would not allow."""
    name = unicodedata.normalize("NFKC", name.strip())
    return f"{name}_" if keyword.iskeyword(name) and name not in _WORDS else name


def as_python(text: str, is_function: Callable[[str], bool]) -> str:
    if len(text) > MAX_LENGTH:
        raise Mistake(
            f"an expression may have {MAX_LENGTH:,} characters; put this one in a file, "
            "as model.py:f"
        )
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻]+", lambda m: f"**({m[0].translate(_SUPERSCRIPTS)})", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda m: f"({unicodedata.normalize('NFKC', m[0])})", text)
    text = unicodedata.normalize("NFKC", text)
    for symbol, meaning in _SYMBOLS.items():
        text = text.replace(symbol, meaning)
    text = re.sub(rf"√\s*({_NUMBER}|[^\W\d]\w*\b(?!\s*[(\[]))", r" sqrt(\1)", text).replace(
        "√", " sqrt"
    )
    for match in _POWER_OF_FUNCTION.finditer(text):
        if is_function(name := match["name"]) and not is_function(match["power"]):
            power = match["power"].strip("() ")
            inverse = f"a{name}(x) for its inverse, or " if power == "-1" else ""
            raise Mistake(
                f"a power of {name} goes after its brackets; write {inverse}{name}(x)^{power[:9]}"
            )
    tokens = list(_TOKEN.finditer(text))
    if not tokens:
        raise Mistake("an expression is empty")
    calls: list[bool] = []  # for each open bracket, whether commas belong in it
    for before, token in zip([None, *tokens], tokens):
        word = token[0]
        if word in "#\\'\"`$;@?!~|=":
            hint = {
                "|": "abs(x) for |x|, or `or`",
                "!": "gamma(n + 1) for n!",
                "=": "== to compare",
            }
            cure = f"; write {hint[word]}" if word in hint else ""
            raise Mistake(f"{shown(word)} has no meaning in an expression{cure}")
        ends = (
            before is not None
            and before[0] not in _WORDS
            and (before.lastgroup or before[0] in ")]")
        )
        starts = token.lastgroup and word not in _WORDS
        if before and ends and (starts or (word == "(" and before.lastgroup != "name")):
            raise _side_by_side(text, before, token, is_function)
        if word in "([":
            calls.append(word == "[" or bool(ends))
        elif word in ")]":
            if not calls:
                raise Mistake(f"a bracket closes that was never opened in {shown(text)}")
            calls.pop()
        elif word == "," and not (calls and calls[-1]):
            raise Mistake(
                f"the comma in {shown(text)} is ambiguous; write decimals with a point (1.5), "
                "thousands without one (1500), and several outputs in square brackets ([x, y])"
            )
    if calls:
        raise Mistake(f"a bracket is not closed in {shown(text)}")

    def written(token: re.Match[str]) -> str:
        if token.lastgroup == "name":
            return normal_name(re.sub(r"^(np|numpy|math|(scipy\.)?special)\.", "", token[0]))
        return re.sub(r"^0+(?=\d)", "", token[0])

    return " ".join(map(written, tokens))


def _side_by_side(
    text: str, left: re.Match[str], right: re.Match[str], is_function: Callable[[str], bool]
) -> Mistake:
    """Explains two operands with no operator between them."""
    first, second = left[0][:20], right[0][:20]
    if left.lastgroup == "name" and is_function(first):
        return Mistake(f"{first} needs brackets; write {first}({second})")
    if right.lastgroup == "name" and text[right.end() :].lstrip().startswith("("):
        second += "(...)"
    written = shown(text[left.start() : right.end()])
    return Mistake(f"{written} is ambiguous; write {first}*{second} to multiply")
