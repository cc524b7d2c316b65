"""The sexes, as indices and as people write them. With one sex there are only women."""

import re

from kinsim.errors import unknown

FEMALE, MALE = range(2)
UNKNOWN = 2  # only in an observed pedigree, and only for someone who is nobody's parent
SEXES = ("female", "male")
PEOPLE = ("women", "men")

_LETTERS = {"f": "female", "w": "female", "m": "male", "t": "both", "b": "both", "both": "both"}
_WORDS = {
    "female": "females?|women|woman|girls|weiblich|frauen|femmes?|mujeres",
    "male": "males?|men|man|boys|männlich|männer|hommes?|hombres",
    "both": "total|both sexes|insgesamt|ensemble",
}


def sex_index(name: object, what: str = "sex") -> int:
    if str(name).lower() not in SEXES:
        raise unknown(what, name, SEXES)
    return SEXES.index(str(name).lower())


def sex_named(text: str) -> str | None:
    """The one sex that a title or a label names: `female`, `male` or `both`."""
    words = text.lower().replace("_", " ")
    found = [sex for sex, pattern in _WORDS.items() if re.search(rf"\b({pattern})\b", words)]
    return found[0] if len(found) == 1 else None


def sex_of_label(label: str) -> str | None:
    """Likewise in a column of sexes, where a letter is enough."""
    return _LETTERS.get(label.lower()) or sex_named(label)
