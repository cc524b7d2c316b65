"""The column names that the readers know, and the ways in which people write them."""

import re
import unicodedata

MORTALITY_UNITS = ("survival", "qx", "mx", "lx")
FERTILITY_UNITS = ("birth_probability", "daughters", "asfr")
COUNTRY_COLUMNS = ("country", "iso3", "iso2", "location_id")
MATRIX_PREFIXES = ("to:", "newborn:")
PATTERN_PREFIX, CAUSE_PREFIX = "pattern:", "cause:"
FECUNDITY = "fecundity"  # an ecologist's m(x): daughters for each female who reaches the age

_SPELLINGS = {
    "age": "x xage alter ages agex agegroup agegrp ageclass exactage ageyears ageinyears ageofmother",
    "year": "years time period timeperiod calendaryear annee jahr",
    "stage": "state",
    "parity": "",
    "sex": "gender",
    "trajectory": "",
    "country": "code geo location countrycode countryname cntry popname regionsubregioncountryorarea countryorarea",
    "iso3": "iso3code iso3alphacode",
    "iso2": "iso2code iso2alphacode",
    "location_id": "locid locationcode",
    "age_start": "agegrpstart",
    "age_span": "agegrpspan",
    "first_year": "year1",
    "last_year": "year2",
    "survival": "px npx survivalprobability probsurv",
    "qx": "nqx deathprobability probdeath",
    "mx": "nmx deathrate",
    "lx": "survivors",
    "ex": "lifexp lifeexpectancy",
    FECUNDITY: "bx maternity",
    "cause": "causeofdeath",
    "deaths": "",
    "population": "pop people persons",
    "indicator": "indicde",
    "value": "obsvalue",
    "asfr": "fx nfx fertilityrate",
    "from": "fromstage origin",
    "to": "tostage destination",
    "probability": "prob",
    "share": "proportion weight",
    "female": "females women popfemale",
    "male": "males men popmale",
    **dict.fromkeys(("daughters", "birth_probability", "variant", "agedef"), ""),
    "total": "poptotal",
    **dict.fromkeys(("female_share", "birth_law", "litter_sizes", "step", "stage_order"), ""),
    **dict.fromkeys(("starting_structure", "mothers_ages", "format_version", "two_sex", "borrowed"), ""),
    **dict.fromkeys(("fertility_spread", "heritability", "birth_interval", "census"), ""),
    **dict.fromkeys(("women_counted", "men_counted"), ""),
    # Tables of kin counts, and DemoKin's
    **dict.fromkeys(
        ("kin", "count", "age_focal", "age_kin", "stage_kin", "sex_kin", "cohort", "mean", "variance", "n", "se"), ""
    ),
    **dict.fromkeys(("living", "dead", "count_living", "count_dead", "count_cum_dead"), ""),
}
_NAMES = {
    spelling: name for name, others in _SPELLINGS.items() for spelling in (name.replace("_", ""), *others.split())
}
_SEX_WORDS = {
    "female": "females?|women|woman|girls|weiblich|frauen|femmes?|mujeres",
    "male": "males?|men|man|boys|männlich|männer|hommes?|hombres",
    "both": "total|both sexes|insgesamt|ensemble",
}
_BIRTH_ORDER = re.compile(r"m\d{1,2}p?x")
DEAD_BY_CAUSE = re.compile(r"(?:count)?deadcause(\d{1,3})")  # DemoKin's
_PER = re.compile(r"[(\[]?\s*(?:(?:per|/)[\s_]*(10{0,2}[,. ]?000|100|cent)\b[\w ]*|(%|\u2030))\s*[)\]]?")
_YEAR = re.compile(r"[xXyY]?([12]\d{3})(?:[.,]0+)?(?:\s*[-\u2013/]\s*\d{2,4})?")


def plain(text: str) -> str:
    """Lower case, without accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())


def stated_per(text: str) -> float | None:
    """What a header cell or a title says that values are per."""
    if not (stated := _PER.search(text.lower())):
        return None
    word = stated[1] or stated[2]
    return {"%": 100.0, "cent": 100.0, "\u2030": 1000.0}.get(word) or float(plain(word))


def known_name(cell: str | None) -> tuple[str, float] | None:
    """The name that a header cell stands for, and what it says its values are per: `ASFR (per 1,000)`."""
    if cell is None or len(cell) > 300:
        return None
    for prefix in (*MATRIX_PREFIXES, PATTERN_PREFIX, CAUSE_PREFIX):
        if cell.lower().startswith(prefix):
            return prefix + cell[len(prefix) :].strip(), 1.0
    if per := stated_per(cell):
        cell = _PER.split(cell.lower())[0]
    per = per or 1.0
    name = plain(cell)
    if _BIRTH_ORDER.fullmatch(name) or DEAD_BY_CAUSE.fullmatch(name):
        return name, per
    return (_NAMES[name], per) if name in _NAMES else None


def sex_named(text: str) -> str | None:
    """The one sex that a title or a label names."""
    found = [sex for sex, pattern in _SEX_WORDS.items() if re.search(rf"\b({pattern})\b", text.lower())]
    return found[0] if len(found) == 1 else None


def is_birth_order(name: str) -> bool:
    """Whether this is one of HFD's columns m1x to m5px."""
    return bool(_BIRTH_ORDER.fullmatch(name))


def year_in(cell: str | None) -> int | None:
    """The year in a header cell such as `1950`, R's `X1950` or `1950-1955`."""
    return int(match[1]) if cell and (match := _YEAR.fullmatch(cell)) else None
