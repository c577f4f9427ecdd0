"""From mathematics as people type or paste it to the text of a Python expression."""

import keyword
import re
import unicodedata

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


class Mistake(ValueError):
    """Something to correct on the command line. The message is one line, and says how."""


def shown(text: str) -> str:
    """Short, and with nothing in it that a terminal would act on."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def normal_name(name: str) -> str:
    """A variable may be called `lambda`, which Python's parser would not allow."""
    name = unicodedata.normalize("NFKC", name.strip())
    return f"{name}_" if keyword.iskeyword(name) and name not in _WORDS else name


def as_python(text: str) -> str:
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
            if before.lastgroup == "name":
                raise Mistake(
                    f"{shown(before[0] + ' ' + word)} is ambiguous; write "
                    f"{before[0][:20]}*{word[:20]} or {before[0][:20]}({word[:20]})"
                )
            raise Mistake(
                f"{shown(before[0] + word)} is ambiguous; write "
                f"{before[0][:20]}*{word[:20]} to multiply"
            )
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
