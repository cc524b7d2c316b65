"""The column names that the readers know, and the ways in which people write them."""

import re
import unicodedata

from kinsim.rates.given.differences import NUMBERS_OF_DIFFERENCES

MORTALITY_UNITS = ("survival", "qx", "mx", "lx")
FERTILITY_UNITS = ("birth_probability", "daughters", "asfr")
COUNTRY_COLUMNS = ("country", "iso3", "iso2", "location_id")
MATRIX_PREFIXES = ("to:", "newborn:")
PATTERN_PREFIX, CAUSE_PREFIX, UNION_PREFIX = "pattern:", "cause:", "union:"
FECUNDITY = "fecundity"  # an ecologist's m(x): daughters for each female who reaches the age
USUAL_PERS = (100, 1000, 10_000, 100_000)  # what published rates are per
COUNTS = ("deaths", "births", "population", "exposure")

_SPELLINGS = {
    "age": "x xage alter ages agex agegroup agegrp ageclass exactage ageyears ageinyears ageofmother "
    "agename singleyearages fiveyearagegroups tenyearagegroups",
    "age_reached": "ardy",
    "year": "years time period timeperiod calendaryear annee jahr referencedateasof1july",
    "stage": "state",
    "parity": "",
    "sex": "gender sexname",
    "sex_id": "",
    "trajectory": "",
    "country": "code geo location countrycode countryname cntry popname regionsubregioncountryorarea countryorarea "
    "locationname",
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
    "cause": "causeofdeath causename icdchapter icdsubchapter icd10113causelist underlyingcauseofdeath",
    "deaths": "ndeaths",
    "births": "nbirths livebirths",
    "exposure": "exposures personyears",
    "population": "pop people persons",
    "indicator": "indicde",
    "value": "obsvalue val",
    "asfr": "fx nfx fertilityrate",
    "from": "fromstage origin",
    "to": "tostage destination",
    "probability": "prob",
    "share": "proportion weight csmf",
    "female": "females women popfemale",
    "male": "males men popmale",
    **dict.fromkeys(("daughters", "birth_probability", "variant", "agedef"), ""),
    "total": "poptotal",
    **dict.fromkeys(("female_share", "birth_law", "litter_sizes", "step", "stage_order"), ""),
    **dict.fromkeys(("starting_structure", "mothers_ages", "format_version", "two_sex", "borrowed"), ""),
    **dict.fromkeys((*NUMBERS_OF_DIFFERENCES, "census"), ""),
    **dict.fromkeys(("age_gaps", "father_age_gap", "single_fertility", "separation_scale"), ""),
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
NAMES_FOR_KEYS = (
    *("age", "year", "sex", "stage", "parity", "country", "trajectory", *MORTALITY_UNITS, "ex", *FERTILITY_UNITS),
    *(FECUNDITY, *COUNTS, "cause", "total", "share", "female", "male", "from", "to", "probability"),
)
_TOTAL = re.compile("tot|totaa?le?s?|all|every|any|overall|sum|alle|(ins)?gesamt|toutes|tous|tod[ao]s")
_BESIDE_TOTAL = re.compile(
    "(age|year|stage|cause|death)s?|mortality|of|the|from|n|number|grand|combined"
    "|todesursachen|causas|l[ae]s|edades|âges"
)
_CODES = re.compile(r"[(\[].*?[)\]]|\b[a-z]\d\d\s*-\s*[a-z]\d\d\b")  # of the ICD, or any remark in brackets
_EVERY_CODE = re.compile(r"\ba00\s*[-\u2013]\s*[u-z]\d\d\b|\ba-r_v-y\b|\bexcl\w*\.? s00-t98\b")
_THOUSAND = "(?:thousand|million|1[,. ]?000|ths)"
_TIMES = re.compile(
    rf"[(\[]\s*(?:in |[x\u00d7] ?)?(?:{_THOUSAND}|'?000)'?s?\s*[)\]]"
    rf"|(?<![^\W_])(?<!per[ _])(?:(?:in[ _])?(?:thousands|millions|1,?000s)|(?:in|[x\u00d7])[ _]?{_THOUSAND}"
    rf"|{_THOUSAND}[ _](?:per$|persons|people|inhabitants)|ths$)(?![^\W_])"
)
_BIRTH_ORDER = re.compile(r"m\d{1,2}p?x")
DEAD_BY_CAUSE = re.compile(r"(?:count)?deadcause(\d{1,3})")  # DemoKin's
_PER = re.compile(r"[(\[]?\s*(?:(?:per|/)[\s_]*(10{0,2}[,. ]?000|100|cent|thousand)\b[\w ]*|(%|\u2030))\s*[)\]]?")
_YEAR = re.compile(r"[xXyY]?([12]\d{3})(?:[.,]0+)?(?:\s*[-\u2013/]\s*\d{2,4})?")


def plain(text: str) -> str:
    """Lower case, without accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())


def stated_per(text: str) -> float | None:
    """What a header cell or a title says that values are per."""
    if not (stated := _PER.search(text.lower())):
        return None
    word = stated[1] or stated[2]
    return {"%": 100.0, "cent": 100.0, "thousand": 1000.0, "\u2030": 1000.0}.get(word) or float(plain(word))


def stated_times(text: str) -> float | None:
    """What a header cell or a title says that counts are in units of."""
    if not (stated := _TIMES.search(text.lower())):
        return None
    return 1e6 if "million" in stated[0] else 1e3


def without_unit(cell: str) -> str:
    return _TIMES.split(_PER.split(cell.lower())[0])[0]


def known_name(cell: str | None) -> str | None:
    """The name that a header cell stands for. It may go on to give a unit, as `ASFR (per 1,000)` does."""
    if cell is None or len(cell) > 300:
        return None
    for prefix in (*MATRIX_PREFIXES, PATTERN_PREFIX, CAUSE_PREFIX, UNION_PREFIX):
        if cell.lower().startswith(prefix):
            return prefix + cell[len(prefix) :].strip()
    name = plain(without_unit(cell))
    if _BIRTH_ORDER.fullmatch(name) or DEAD_BY_CAUSE.fullmatch(name):
        return name
    return _NAMES.get(name)


def is_total(label: str) -> bool:
    """Whether a label says no more than that it is a total, as `All ages` and `Total, every cause [A00-Y89]` do."""
    words = set(re.findall(r"[^\W_]+", _CODES.sub(" ", label.lower())))
    telling = [word for word in words if not _BESIDE_TOTAL.fullmatch(word)]
    return bool(telling) and all(map(_TOTAL.fullmatch, telling))


def is_all_causes(label: str) -> bool:
    """`Total (external)` is the total of only some causes. The ICD's whole range is that of all."""
    text, n_ranges = _EVERY_CODE.subn(" ", re.sub(r"(?<=[a-z])(?=Cause|Death)", " ", label).lower())
    remarks = re.findall(r"[^\W_]+", _TIMES.sub(" ", _PER.sub(" ", text)))
    telling = [word for word in remarks if not (_BESIDE_TOTAL.fullmatch(word) or word in ("icd", "10", "rate"))]
    return bool(telling or n_ranges) and all(map(_TOTAL.fullmatch, telling))


def is_birth_order(name: str) -> bool:
    """Whether this is one of HFD's columns m1x to m5px."""
    return bool(_BIRTH_ORDER.fullmatch(name))


def year_in(cell: str | None) -> int | None:
    """The year in a header cell such as `1950`, R's `X1950` or `1950-1955`."""
    return int(match[1]) if cell and (match := _YEAR.fullmatch(cell)) else None
