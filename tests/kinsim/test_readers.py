import contextlib
import gzip
import io
import random
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import kinsim
from kinsim import InputError, Rates, limits, read_rates, write_rates
from tests.support import changing, frail, models, small

# The tables here are small: asfr in five-year steps, and stages that are often given without their moves.
pytestmark = [
    pytest.mark.filterwarnings("ignore:Births count at the end:kinsim.InputWarning"),
    pytest.mark.filterwarnings("ignore:Nobody moves:kinsim.InputWarning"),
]
STAGES = ("Nord", "Süd")
RATES = [("year", "age", "stage", "survival", "asfr")] + [
    (year, age, stage, round((0.99 - age / 500 - place / 100) * (age < 45), 4), (15 <= age < 40) * (year - 1994) / 100)
    for year in (2000, 2005)
    for age in range(0, 50, 5)
    for place, stage in enumerate(STAGES)
]
MOVES = [("age", "from", "to", "probability")] + [
    (age, one, other, 0.875 if one == other else 0.125) for age in range(0, 50, 5) for one in STAGES for other in STAGES
]


def text(rows, delimiter=",", decimal=".", end="\n"):
    def cell(value):
        return str(value).replace(".", decimal) if isinstance(value, float) else str(value)

    return "".join(delimiter.join(map(cell, row)) + end for row in rows)


def workbook(rows, top=0, others=()):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        for name in others:
            book.add_worksheet(name).write(0, 0, "About these data")
        sheet = book.add_worksheet("Data")
        for place, row in enumerate(rows):
            sheet.write_row(top + place, top, row)
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(rows):
    pl.DataFrame(rows[1:], schema=rows[0], orient="row").write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def with_column(rows, name, change):
    place = rows[0].index(name)
    return [rows[0], *((*row[:place], change(row[place]), *row[place + 1 :]) for row in rows[1:])]


WAYS = {
    **{
        code: lambda rows, code=code: text(rows).encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "semicolons and decimal commas": lambda rows: text(rows, ";", ","),
    "tabs and decimal commas": lambda rows: text(rows, "\t", ","),
    "quoted decimal commas": lambda rows: text(rows, '","', ",", '"\n"').join('"\n').removesuffix('"\n'),
    "aligned with spaces": lambda rows: text(rows, "   "),
    "spaces after commas": lambda rows: text(rows, " , "),
    "Windows lines": lambda rows: text(rows, end="\r\n"),
    "old Mac lines": lambda rows: text(rows, end="\r"),
    "upper case header": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]),
    "a title": lambda rows: "Table 3, rates by age and year, 2000\nSource: a census\n\n" + text(rows),
    "notes below": lambda rows: text(rows) + "\nSource: statistics office, 2020\n1 Provisional figures\n",
    "empty rows": lambda rows: text(rows, end="\n,,,\n\n"),
    "trailing delimiters": lambda rows: text(rows, end=",,\n"),
    "a repeated header": lambda rows: text([*rows[:9], rows[0], *rows[9:]]),
    "a row of units": lambda rows: text([rows[0], ["-"] + ["per 1,000".replace(",", " ")] * 2, *rows[1:]]),
    "a row of totals": lambda rows: text([*rows, ["Total"] + [900] * (len(rows[0]) - 1)]),
    "shuffled": lambda rows: text([rows[0], *random.Random(1).sample(rows[1:], len(rows) - 1)]),
    "row numbers from R": lambda rows: text([rows[0], *((i, *row) for i, row in enumerate(rows[1:], 1))]),
    "age groups": lambda rows: text(with_column(rows, "age", lambda age: "45+" if age == 45 else f"{age}-{age + 4}")),
    "Eurostat ages": lambda rows: text(with_column(rows, "age", lambda age: f"Y{age}-{age + 4}")),
    "one label in another case": lambda rows: text(rows).replace("Nord", "NORD", 1),
    "decomposed accents": lambda rows: text(rows).replace("ü", "u\u0308"),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "zip": lambda rows: zipped({"README.txt": "No table here.", "data/table.csv": text(rows)}),
    "Parquet": parquet,
    "workbook": workbook,
    "workbook with a cover and a margin": lambda rows: workbook(rows, top=3, others=["Cover"]),
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("way", WAYS)
def test_a_table_saved_in_any_way_gives_the_same_rates(way, file):
    clean = read_rates(file(text(RATES), "a.csv"), transitions=file(text(MOVES), "b.csv"))
    assert (clean.stages, clean.step, clean.survival[1, 1, 1], clean.fertility[1, 3, 0]) == (STAGES, 5, 0.97, 0.11)
    assert read_rates(file(WAYS[way](RATES), "c"), transitions=file(WAYS[way](MOVES), "d")) == clean


def test_frames_and_arrays_give_the_same_rates_as_files():
    rates = small()
    survival, asfr = rates.survival.ravel(), np.array([0, 0.6, 0.9, 0.7, 0.3, 0, 0, 0]) / 3
    wanted, columns = Rates(survival, asfr=asfr), {"age": range(8), "survival": survival, "asfr": asfr}
    for frame in (columns, pl.DataFrame(columns), pd.DataFrame(columns), pd.DataFrame(columns).set_index("age")):
        assert read_rates(frame) == wanted
    assert read_rates(mortality=survival, fertility=list(asfr)) == wanted
    assert read_rates(mortality=pd.Series(survival), fertility=pl.Series(asfr)) == wanted
    wide = pd.DataFrame({1990: survival, 1991: survival})
    assert read_rates(mortality=wide, fertility=asfr) == read_rates(
        mortality=wide.to_numpy(), fertility=asfr, years=[1990, 1991]
    )


def test_a_workbook_keeps_every_digit(file):
    assert read_rates(
        file(workbook([("age", "survival", "daughters"), (0, 0.987654321012345, 1.2e-12), (1, 0, 1)]))
    ) == Rates([0.987654321012345, 0], daughters=[1.2e-12, 1])


@pytest.mark.parametrize(
    "rows",
    [
        '0,"100,000",0\n1,"50,000",1\n2,500,0.5\n',
        "0;100.000;0\n1;50.000;1\n2;500;0,5\n",
        "0;100 000;0\n1;50 000;1\n2;500;0,5\n",
    ],
)
def test_thousands_separators_are_told_from_decimal_marks(rows, file):
    rates = read_rates(file(("age;lx;daughters\n" if ";" in rows else "age,lx,daughters\n") + rows))
    assert rates.survival.ravel().tolist() == [0.5, 0.01, 0]


def test_the_un_files_are_read_by_country_sex_and_variant(file):
    keys = ("LocID", "ISO3_code", "Location", "Variant", "Time", "MidPeriod", "AgeGrp", "AgeGrpStart", "AgeGrpSpan")
    places = [(404, "KEN", "Kenya"), (68, "BOL", "Bolivia (Plurinational State of)")]
    groups = [(0, 1), (1, 4), *((age, 5) for age in range(5, 100, 5)), (100, -1)]
    life = [(*keys, "Sex", "mx", "qx", "px", "lx", "Lx")] + [
        (*place, "Medium", 2020, 2020.5, "5-Jan", age, span, sex, 0.5, q, 1 - q, 1, 1)
        for place in places
        for sex, risk in (("Male", 0.5), ("Female", 0.25), ("Total", 0.375))
        for age, span in groups
        for q in [risk if span > 0 else 1]
    ]
    births = [(*keys, "ASFR", "PASFR", "Births")] + [
        (*place, variant, 2020, 2020.5, f"{age}-{age + 4}", age, 5, rate + place[0] // 100, 14.3, 9)
        for place in places
        for variant, rate in (("High", 150), ("Medium", 96))
        for age in range(15, 50, 5)
    ]
    files = {"mortality": file(gzip.compress(text(life).encode()), "life.gz"), "fertility": file(text(births))}
    for country in ("Kenya", "ken", "404"):
        rates = read_rates(**files, country=country, year=2020)
        assert rates.tfr == pytest.approx(3.5)
        assert rates.survival.ravel()[:10].prod() == pytest.approx(0.75**3)
    with pytest.raises(InputError, match="--country from: Bolivia"):
        read_rates(**files)


def test_abridged_ages_are_expanded_keeping_the_tfr_and_the_survival_to_each_edge():
    ages = [0, 1, *range(5, 65, 5)]
    asfr = [0.1 * (15 <= age < 45) for age in ages]
    rates = read_rates({"age": ages, "qx": [0.1] * (len(ages) - 1) + [1], "asfr": asfr})
    assert (rates.step, rates.tfr) == (1, pytest.approx(3))
    np.testing.assert_allclose(rates.survival.cumprod()[np.array(ages[1:]) - 1], 0.9 ** np.arange(1, len(ages)))


def test_an_open_group_that_many_reach_keeps_its_life_expectancy():
    table = {"age": ["0", "1", "2+"], "qx": [0, 0, 1], "ex": [9, 8, 7], "daughters": [0, 1, 0]}
    assert read_rates(table).life_expectancy == pytest.approx(9)
    assert "open class" in repr(read_rates(table))


def test_different_years_and_ages_are_aligned_and_said_once():
    mortality = pl.DataFrame({"year": [1, 2, 3]}).join(
        pl.DataFrame({"age": range(4), "qx": [0.1, 0.1, 0.1, 1]}), how="cross"
    )
    fertility = {"year": [2, 3, 4], "age": [2, 2, 2], "asfr": [0.5, 0.6, 0.7]}
    rates = read_rates(mortality=mortality, fertility=fertility)
    assert rates.fertility[..., 0].tolist() == [[0, 0, 0.5, 0], [0, 0, 0.6, 0]]
    assert repr(rates).count("years in common are used, 2 to 3") == repr(rates).count("0 outside the ages") == 1


def test_a_male_table_is_pointed_out(file):
    table = file("Ruritania, Life tables (period 1x1), Males\n\nYear Age qx\n1990 0 0.1\n1990 1+ 1\n")
    with pytest.warns(kinsim.InputWarning, match="table.csv is for males only"):
        read_rates(mortality=table, fertility=[1, 1])


def test_a_code_page_is_assumed_aloud_and_can_be_given(file):
    table = file("age,stage,survival,daughters\n0,Győr,0,1\n".encode("cp1250"))
    assert "give --encoding" in repr(read_rates(table))
    assert read_rates(table, encoding="cp1250").stages == ("Győr",)


@pytest.mark.parametrize(
    "matu",
    [
        "stage,a,b\na,0,0\nb,0.5,0.25\n",
        '"","a","b"\n"b",0.5,0.25\n"a",0,0\n',
        "a;b\n0;0\n0,5;0,25\n",
        "0 0\n0.5 0.25\n",
    ],
)
def test_stage_only_matrices_are_read_with_or_without_labels(matu, file):
    rates = read_rates(
        matu=file(matu), matf=file(",b,a\nb,0,0\na,2,0\n" if "a" in matu else ",1,2\n1,0,2\n2,0,0\n", "f")
    )
    assert [matrix.toarray().tolist() for matrix in rates.matrices()] == [[[0, 0], [0.5, 0.25]], [[0, 2], [0, 0]]]


def test_stages_of_a_matrix_may_be_named_like_sexes_or_years(file):
    matu = file("stage,female,1950\nfemale,0,0\n1950,1,0\n")
    assert read_rates(matu=matu, matf=[[0, 2], [0, 0]]).stages == ("female", "1950")


def human(survival="survival", asfr=1.0, change=lambda value: value):
    return text([("age", survival, "asfr"), *((age, change(0.99), asfr * 0.1 * (20 <= age < 40)) for age in range(90))])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            human(asfr=1200),
            r"table.csv, row 22: asfr is 120.0 at age 20. Rates per 1,000\? Then give --fertility \S+::per=1000 with",
        ),
        (human(asfr=100), r"Rates per 100\?"),
        (human(change=lambda p: 1 - p), "If these are qx, give the file as"),
        (human("qx"), "If these are survival"),
        (human("qx", change=lambda p: 10), r"from 0 to 1. Rates per 1,000"),
        (human("mx", change=lambda p: 5), "Rates per 100\\? Then give --mortality"),
        (
            human().replace("\n25,0.99,0.1", "\n25,0.99,"),
            "row 27: asfr is empty at age 25. A missing value is not taken as 0",
        ),
        (human().replace("\n25,0.99", "\n25,NaN"), "row 27: survival is NaN at age 25"),
        (human().replace("\n25,0.99", "\n25,1.5"), "row 27: survival is 1.5 at age 25"),
        (human().replace("\n25,0.99,0.1", ""), "age 25 is missing"),
        (human().replace("\n25,", "\n24,"), "row 27: age 24 repeats row 26"),
        (human().replace("\n25,", "\n24-26,"), "overlap"),
        (human().replace("\n89,0.99,0.0", "\n89,oops,oops"), "row 91: survival is oops"),
        (human().replace("\n0,0.99,0.0", ""), "must start at 0"),
        (human().replace("0.99", "0,99"), "more cells than the header"),
        (human(asfr=0), "Fertility is 0 at every age"),
        (human("alive"), "no column for mortality.*qx, mx, lx.*survival=alive"),
        ("age,survival,survival,asfr\n0,1,0.5,1\n", "two columns for survival"),
        (
            "age,region,qx,asfr\n" + "".join(f"{a},{r},0.1,0.5\n" for a in range(5) for r in "ns"),
            "'region' holds stages",
        ),
        ("age,parity,qx,birth_probability\n0,0,1,0.5\n0,2,1,0.5\n", "must be 0, 1, 2"),
        ("", "holds no table"),
        ("age,survival,asfr\ntotal,1,1\n", "no rows of data"),
        (human().replace("\n25,0.99,0.1", "\n25,0.99,1e308"), "must be a number"),
        (human().replace("\n1,0.99", "\n1,1e-320"), "Next to no daughter"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a table"),
        (workbook(RATES)[:900], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_table_is_refused_with_the_place_and_the_remedy(content, message, file):
    with pytest.raises(InputError, match=message):
        read_rates(file(content))


@pytest.mark.filterwarnings("ignore:At the survival of age:kinsim.InputWarning")
def test_a_unit_may_be_in_the_header_or_in_an_option(file):
    wanted = read_rates(file(human()))
    for rates in (
        read_rates(file(human(asfr=1000)), fertility_scale=0.001),
        read_rates(file(human(asfr=1000).replace("asfr", "ASFR (per 1000)"))),
        read_rates(file(human(change=lambda p: 1 - p)), mortality_unit="qx"),
        read_rates(file(human("mx", change=lambda p: -1000 * np.log(p))), mortality_scale=0.001),
    ):
        assert (rates.life_expectancy, rates.tfr) == pytest.approx((wanted.life_expectancy, wanted.tfr))


def test_transitions_must_sum_to_one_but_may_be_rounded(file):
    rates = file(text(RATES), "rates.csv")
    with pytest.raises(InputError, match=r"from stage Nord at age 0 sum to 1\.1"):
        read_rates(rates, transitions=file(text(MOVES).replace("0.875", "0.975", 1)))
    assert "scaled to sum to 1" in repr(read_rates(rates, transitions=file(text(MOVES).replace("0.875", "0.874"))))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})], ids=["gzip", "zip"])
def test_a_file_that_unpacks_past_the_limit_is_refused(pack, file, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with pytest.raises(InputError, match=r"unpacked bytes.*above the limit"):
        read_rates(file(pack(b"0,1,1\n" * 100_000)))


DAMAGE = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), st.sampled_from([
    b"", b",", b";", b"\n", b'"', b"-", b".", b"9999999", b"1e999", b"nan", b"\xff", b"\0", b"age", b"year", b"+", b" ",
    b"\t", b"\\", b"m1x", b"sex", b"to:", b"total", b"1950", b"female",
])), min_size=1, max_size=4)  # fmt: skip
SAMPLES = [
    ("rates", text(RATES).encode()),
    ("rates", workbook(RATES)),
    ("rates", gzip.compress(text(RATES).encode(), mtime=0)),
    ("rates", parquet(RATES)),
    ("transitions", text(MOVES).encode()),
    ("mortality", b"Title\nYear Age mx qx lx\n1990 0 .1 0.1 100\n1990 1-4 .1 0.2 90\n1990 5+ .5 1 72\n"),
    ("mortality", b'"","1990","1991"\n"0",0.9,0.8\n"1",0.9,0.8\n"2",0.5,0.4\n"3",0,0\n'),
    ("fertility", b"Code Year Age m1x m2px\nX 1990 1- 0.5 .\nX 1990 2 0.5 0.4\nX 1990 3+ 0.1 0.1\n"),
    ("fertility", b"freq,age,geo\\TIME_PERIOD\t1990 \t1991 \nA,Y1,SE\t0.5 p\t: \nA,Y2,SE\t0.4 \t0.3 \n"),
    ("matu", b"stage,a,b\na,0,0\nb,0.5,0.25\n"),
]


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), DAMAGE)
@pytest.mark.filterwarnings("ignore::kinsim.InputWarning")
def test_damaged_files_give_valid_rates_or_an_input_error(tmp_path_factory, sample, damage):
    role, data = sample
    for place, length, inserted in damage:
        start = int(place * len(data))
        data = data[:start] + inserted + data[start + length % (3 if length % 2 else 41) :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(data)
    others = {
        "transitions": {"rates": pl.DataFrame(RATES[1:], schema=RATES[0], orient="row")},
        "mortality": {"fertility": [0, 0.9, 0.9]},
        "fertility": {"mortality": [0.9, 0.9, 0.9, 0.9, 0]},
        "matu": {"matf": [[0, 2], [0, 0]]},
    }
    with contextlib.suppress(InputError):
        rates = read_rates(**{role: path}, **others.get(role, {}))
        assert 0 <= rates.process.survival.min() <= rates.process.survival.max() <= 1
        assert 0 < rates.growth_rate < np.inf
        assert "nan" not in rates._indicators_in_words()


@pytest.mark.parametrize("name", ["rates.csv", "rates.parquet"])
@pytest.mark.parametrize(
    "rates",
    [
        kinsim.model_rates(),
        small("parity", births="poisson", mothers_ages=[0, 1, 2, 0, 0, 0, 0, 0]),
        changing("litter"),
        frail(step=5).replace(stages=["=SUM(A1)", 'é, "b" <script>']),
        frail().replace(stages=["007", "NA"]),
        kinsim.rates_from_matrices([[0, 0], [0.3, 0.6]], [[0, 2.5], [0, 0]], stages=["young", "adult"], step=2),
        Rates([[1, 1], [0, 0]], daughters=[[0, 0], [1, 1]], starting_structure=[1, 2]),
    ],
    ids=lambda rates: f"{rates.births} {rates.stages}",
)
def test_written_rates_read_back_identically(rates, name, tmp_path):
    write_rates(rates, tmp_path / name)
    assert read_rates(tmp_path / name) == rates


@given(models())
def test_random_rates_read_back_identically(tmp_path_factory, model):
    write_rates(model[0], path := tmp_path_factory.getbasetemp() / "random.csv", overwrite=True)
    assert read_rates(path) == model[0]


HUMAN = kinsim.model_rates(parity_progression=False)
SURVIVAL, ASFR = HUMAN.survival.ravel(), HUMAN.fertility.ravel()


@pytest.mark.parametrize(
    ("inputs", "warning"),
    [
        ({"mortality": SURVIVAL[:50], "fertility": ASFR[:50]}, "many live past 98"),
        ({"mortality": SURVIVAL.cumprod(), "fertility": ASFR}, "If it is from birth"),
        ({"mortality": SURVIVAL, "fertility": ASFR[15:50]}, "births at age 0"),
        ({"rates": {"age": [0, 0], "stage": ["a", "b"], "survival": [0.5] * 2, "daughters": [1, 0.9]}}, "nobody moves"),
        ({"matu": [[0, 0.5], [0, 0]], "matf": [[0.5, 0], [0.3, 0.8]]}, "swapped"),
    ],
)
def test_a_likely_mistake_that_is_still_a_valid_model_gets_a_warning(inputs, warning):
    with pytest.warns(kinsim.InputWarning, match=f"(?i){warning}") as caught:
        rates = read_rates(**inputs)
    assert [line for line in repr(rates).splitlines() if "WARNING" in line] == [f"  - WARNING: {caught[0].message}"]
    assert "WARNING" not in repr(read_rates(mortality=SURVIVAL, fertility=ASFR))


def test_years_lived_are_not_read_as_survivors():
    survivors = 100_000 * np.append(1, SURVIVAL.cumprod())
    ages = np.arange(len(SURVIVAL))
    read = read_rates(mortality={"Age": ages, "Lx": survivors[:-1]}, fertility=ASFR)
    assert read.life_expectancy == pytest.approx(HUMAN.life_expectancy)
    with pytest.raises(InputError, match="years lived"):
        read_rates(mortality={"Age": ages, "Lx": (survivors[:-1] + survivors[1:]) / 2}, fertility=ASFR)


def test_a_first_year_without_births_is_refused():
    with pytest.raises(InputError, match="Nobody is born in the first period"):
        read_rates(mortality=SURVIVAL, fertility=np.outer(ASFR, [0, 1]), years=[2000, 2001])


@pytest.mark.parametrize("year", ["\uff11\uff19\uff15\uff10", "1950-\uff11\uff19\uff15\uff14"])
def test_a_year_in_other_digits_is_refused_by_its_row(year):
    table = {"year": [year] * 3, "age": [0, 1, 2], "survival": [0.9, 0.5, 0], "asfr": [0, 1, 1]}
    with pytest.raises(InputError, match=r"row .*Write a year as 1950"):
        read_rates(table)
