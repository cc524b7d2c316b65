"""Finding a country or a region by its name, an ISO code or the UN's number."""

import difflib
import re

from kinsim.errors import InputError
from kinsim.readers.cells.names import plain
from kinsim.readers.united_nations.download import Prospects, prospects

ALL_COUNTRIES = "all"
_FIRST_REGION = 900
_EVERYDAY_NAMES = {  # that neither the UN nor ISO has
    **{"UK": 826, "Britain": 826, "Great Britain": 826, "Russia": 643, "Turkey": 792, "Ivory Coast": 384},
    **{"DR Congo": 180, "DRC": 180, "Palestine": 275, "Brunei": 96, "Cape Verde": 132, "Swaziland": 748},
    **{"East Timor": 626, "Macau": 446, "XK": 412, "XKX": 412},
}


def all_countries() -> list[str]:
    figures = prospects()
    return sorted(figures.names[figures.codes < _FIRST_REGION].tolist())


def place_of(country: object, figures: Prospects) -> int:
    """Its place in the arrays."""
    text, codes = str(country).strip(), figures.codes.tolist()
    if text.lower() == ALL_COUNTRIES:
        raise InputError("All countries are a sweep. Give one country, or run: kinsim sweep --country all")
    names = dict(zip(figures.names.tolist(), codes, strict=True))
    names = {re.sub(r" *\(.*\)", "", name): code for name, code in names.items()} | _EVERYDAY_NAMES | names
    code = int(text) if text.isdecimal() else {plain(name): code for name, code in names.items()}.get(plain(text))
    if (code := code or _iso_number(text)) in codes:
        return codes.index(code)
    by_spelling = {plain(name): name for name in names}
    nearest = [spelling for spelling in by_spelling if len(text) > 3 and plain(text) in spelling]
    nearest = list(dict.fromkeys([*nearest, *difflib.get_close_matches(plain(text), by_spelling)]))[:5]
    hint = f" Did you mean {' or '.join(repr(by_spelling[each]) for each in nearest)}?" if nearest else ""
    raise InputError(
        f"The UN's rates have no country {text!r}.{hint} Give a name in English, an ISO code such as ITA, or the "
        "UN's number. For a country of your own files, give those too."
    )


def _iso_number(text: str) -> int | None:
    import pycountry

    try:
        return int(pycountry.countries.lookup(text).numeric)
    except LookupError:
        return None
