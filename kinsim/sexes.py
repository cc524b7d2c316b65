"""The sexes, as indices. With one sex there are only women."""

from kinsim.errors import unknown

FEMALE, MALE = range(2)
UNKNOWN = 2  # only in an observed pedigree, and only for someone who is nobody's parent
SEXES = ("female", "male")


def sex_index(name: object, what: str = "sex") -> int:
    if str(name).lower() not in SEXES:
        raise unknown(what, name, SEXES)
    return SEXES.index(str(name).lower())
