"""A pedigree's table of unions: its checks, its records for compiled code, and its place in a saved file."""

import numpy as np
import polars as pl

from kinsim.calendar import Calendar
from kinsim.errors import InputError
from kinsim.life_records import NEVER, NOBODY, UNION
from kinsim.notes import Note, Reading
from kinsim.pedigree.columns import as_ids, named_ids, rows_of, within_family
from kinsim.pedigree.dates import DateForm
from kinsim.pedigree.faults import LINE_IN_FILE, Fault, Faults
from kinsim.pedigree.reading import Opened
from kinsim.pedigree.standard import CheckedGenealogy
from kinsim.readers.layout.table import MISSING
from kinsim.readers.schedules.readings import reading_of
from kinsim.sexes import SEXES
from kinsim.statuses import ENDINGS, PARTNERED

COLUMNS = ("woman", "man", "start", "end", "ended_by")
PARTNERS = COLUMNS[:2]
_REASONS = {
    **dict.fromkeys(("separation", "separated", "divorce", "divorced", "annulment"), "separation"),
    **dict.fromkeys(("death", "died", "widowed", "widowhood"), "death"),
}
SAVED_AS = "unions"  # in a saved pedigree, a column of lists. Each union is in the woman's row, or else in the man's.


def standard_unions(
    opened: Opened, genealogy: CheckedGenealogy, faults: Faults
) -> tuple[pl.DataFrame, list[Note], Reading]:
    """With whole years and the ids of the people. A union ends at the latest when one of the two dies."""
    given, found, source = opened.table, opened.found, opened.table.source
    if genealogy.n_sexes == 1:
        raise InputError(f"{source} needs men, and nobody in this pedigree is male. Give each a row, with his sex.")
    for name in (name for name in COLUMNS[:3] if name not in found):
        given.one_of([name], f"the {name}")
    names = (*COLUMNS, "divorce", "family")
    rows = opened.rows.select(LINE_IN_FILE, **{name: found.get(name) for name in names})
    if genealogy.family is not None and "family" in found:
        rows = rows.with_columns(within_family("family", partner) for partner in PARTNERS)

    unions = _with_partners(rows, genealogy.table, faults, source)
    is_repeat = ~pl.struct(names).is_first_distinct() & pl.col("woman").is_not_null() & pl.col("man").is_not_null()
    n_repeats, unions = unions.select(is_repeat.sum()).item(), unions.filter(~is_repeat)
    are_months = genealogy.form.are_months or given.file.time == "months"
    unions = _with_years(unions, genealogy.form._replace(is_text=opened.is_text, are_months=are_months), faults, source)
    unions = _possible(_with_lives_of_partners(unions, genealogy.table), faults, source)
    unions, n_assumed = _with_all_times(unions)

    n_assumed["that are listed again are read once"] = n_repeats
    notes = [Note(f"{source}: unions {text} ({n:,} in all).") for text, n in n_assumed.items() if n]
    figure = f"{len(unions):,} unions, of which {unions['ended_by'].eq('separation').sum():,} end in separation"
    used = {name: f"the {name.replace('ended_by', 'way that it ended')}" for name in found if name != "family"}
    return unions, [*given.notes, *notes], reading_of(given, used, figure, keys=())


def _with_partners(unions: pl.DataFrame, people: pl.DataFrame, faults: Faults, source: str) -> pl.DataFrame:
    unions = unions.with_columns(named_ids(unions[partner], people["id"]) for partner in PARTNERS)
    checks = [(unions["woman"].is_null() & unions["man"].is_null(), "a union of nobody", "names nobody")]
    for partner, sex in zip(PARTNERS, SEXES, strict=True):
        rows, named = rows_of(as_ids(unions[partner], people["id"].dtype), people), f"has the {partner} {{{partner}}}"
        checks += [
            (rows.is_null() & unions[partner].is_not_null(), "a partner without a row", f"{named}, who has no row"),
            (people["sex"].gather(rows) != sex, "a partner of the wrong sex", f"{named}, who is not {sex}"),
        ]
    unions = _without_faults(unions, checks, faults, source)
    return unions.with_columns(as_ids(unions[partner], people["id"].dtype) for partner in PARTNERS)


def _without_faults(
    unions: pl.DataFrame, checks: list[tuple[pl.Series, str, str]], faults: Faults, source: str
) -> pl.DataFrame:
    wrong = [faults.add(source, unions, flags, Fault(kind, text, "the union")) for flags, kind, text in checks]
    return unions.filter(*(~flags for flags in wrong))


def _with_years(unions: pl.DataFrame, form: DateForm, faults: Faults, source: str) -> pl.DataFrame:
    dates = {name: form.read(unions[name]) for name in ("start", "end", "divorce")}
    for name, read in dates.items():
        fault = Fault("a date that cannot be read", f"has the {name} {{{name}!r}}. {form.remedy}", f"the {name}")
        faults.add(source, unions, read.is_unreadable | read.is_far_off, fault)
    reasons = unions["ended_by"].cast(pl.String).str.to_lowercase().replace(dict.fromkeys(MISSING))
    ended_by = reasons.replace_strict(_REASONS, default=None, return_dtype=pl.String)
    text = "is ended by {ended_by!r}. Write separation, death or nothing"
    is_unread = reasons.is_not_null() & ended_by.is_null()
    faults.add(source, unions, is_unread, Fault("an ending that cannot be read", text, "how it ended"))
    return unions.with_columns(
        start=dates["start"].years,
        end=dates["end"].years.fill_null(dates["divorce"].years),
        ended_by=ended_by.set(dates["divorce"].years.is_not_null(), "separation"),
    )


def _possible(unions: pl.DataFrame, faults: Faults, source: str) -> pl.DataFrame:
    """Someone may have several partners at once, but not one of them twice."""
    start, end = unions["start"], unions["end"]
    ends = pl.col("end").fill_null(pl.when(pl.col("ended_by").is_null()).then(NEVER).otherwise("start"))
    last_end = ends.cum_max().shift().over(PARTNERS, order_by=("start", ends))
    is_doubled = unions.select(pl.all_horizontal(pl.col(*PARTNERS).is_not_null(), pl.col("start") < last_end))
    is_outside = (start < unions["born"]) | (start > unions["died"])
    checks = [
        (is_outside, "a union outside a life", "starts in {start}, when one of the two is not alive"),
        (end < start, "a union that ends before its start", "ends in {end}, before its start in {start}"),
        (is_doubled.to_series(), "a union within another", "starts in {start}, while another of the same two lasts"),
    ]
    return _without_faults(unions, checks, faults, source)


def _with_lives_of_partners(unions: pl.DataFrame, people: pl.DataFrame) -> pl.DataFrame:
    """When both were `born`, when the first `died`, whether either has an undated death, and their children."""
    undated = (
        pl.when(pl.col("exit") == pl.col("birth")).then("birth") if "exit" in people.columns else pl.lit(None, pl.Int64)
    )
    lives = people.select("birth", "death", undated=undated)
    woman, man = (lives.select(pl.all().gather(rows_of(unions[partner], people))) for partner in PARTNERS)
    children = people.group_by(woman="mother", man="father").agg(
        first_child=pl.min("birth"), last_child=pl.max("birth")
    )
    return unions.with_columns(
        born=pl.max_horizontal(woman["birth"].alias("hers"), man["birth"]),
        died=pl.min_horizontal(woman["death"].alias("hers"), man["death"]),
        has_undated_death=woman["undated"].is_not_null() | man["undated"].is_not_null(),
    ).join(children, on=PARTNERS, how="left", maintain_order="left")


def _with_all_times(unions: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, int]]:
    """Where a time is not known, a union lasts only as long as its children show. Says of how many that is so."""
    start, end, died = pl.col("start"), pl.col("end"), pl.col("died")
    n_without_start = unions["start"].null_count()
    unions = unions.with_columns(
        start.fill_null(pl.col("first_child").clip(upper_bound=pl.min_horizontal("first_child", end, died)))
    )
    n_left_out, unions = unions["start"].null_count(), unions.drop_nulls("start")

    has_separated = pl.col("ended_by").eq_missing("separation")
    lacks_end = end.is_null() & (
        has_separated | (died.is_null() & (pl.col("has_undated_death") | pl.col("ended_by").is_not_null()))
    )
    n_without_end = unions.select(lacks_end.sum()).item()
    unions = unions.with_columns(
        end=pl.when(lacks_end).then(pl.max_horizontal("start", "last_child")).otherwise(end),
        ended_by=pl.when(lacks_end).then(pl.col("ended_by").fill_null("death")).otherwise("ended_by"),
    )
    is_cut_by_death = (died < end) | (end.is_null() & died.is_not_null()) | ((died == end) & ~has_separated)
    ended_by = (
        pl.when(is_cut_by_death)
        .then(pl.lit("death"))
        .when(end.is_not_null())
        .then(pl.col("ended_by").fill_null("separation"))
    )
    assumed = {
        "without a date start at the birth of their first child": n_without_start - n_left_out,
        "with neither a date nor a dated child are left out": n_left_out,
        "that ended at no known date are ended at their last child's birth, or at once": n_without_end,
    }
    return unions.select(*COLUMNS[:3], end=pl.min_horizontal(end, died), ended_by=ended_by), assumed


def to_records(unions: pl.DataFrame, people: pl.DataFrame, calendar: Calendar) -> np.ndarray:
    """Those of a checked table."""
    records = np.empty(len(unions), dtype=UNION)
    for partner in PARTNERS:
        records[partner] = rows_of(unions[partner], people).fill_null(NOBODY)
    for time in ("start", "end"):
        records[time] = calendar.time_of(unions[time]).fill_null(NEVER)
    statuses = {ending: status for status, ending in ENDINGS.items()}
    records["leaves"] = unions["ended_by"].replace_strict(statuses, default=PARTNERED, return_dtype=pl.Int32)
    return records


def to_table(records: np.ndarray, calendar: Calendar) -> pl.DataFrame:
    fields = pl.DataFrame({name: np.ascontiguousarray(records[name]) for name in UNION.names or ()}).cast(pl.Int64)
    return fields.select(
        *(pl.when(pl.col(partner) != NOBODY).then(partner) for partner in PARTNERS),
        start=calendar.year_at(pl.col("start")),
        end=pl.when(pl.col("end") != NEVER).then(calendar.year_at(pl.col("end"))),
        ended_by=pl.col("leaves").replace_strict(ENDINGS, default=None, return_dtype=pl.String),
    ).sort("start", *PARTNERS, maintain_order=True)


def with_unions_inside(people: pl.DataFrame, unions: pl.DataFrame) -> pl.DataFrame:
    """One table to save."""
    by_person = unions.group_by(id=pl.coalesce(PARTNERS), maintain_order=True).agg(pl.struct(COLUMNS).alias(SAVED_AS))
    return people.join(by_person, on="id", how="left", maintain_order="left")


def unions_inside(saved: pl.DataFrame) -> pl.DataFrame:
    return saved[SAVED_AS].drop_nulls().explode().struct.unnest().sort("start", *PARTNERS, maintain_order=True)
