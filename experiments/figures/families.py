"""Simulated families as trees on a time axis."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from experiments.figures import style
from experiments.figures.layout import FigureLayout, Panel, figure
from kinsim.errors import InputError
from kinsim.life_records import NOBODY
from kinsim.limits import KIN_DEPTH
from kinsim.pedigree import Pedigree
from kinsim.vocabulary.kin_names import THROUGH_PARTNERS

_GROUPS = {
    "Focal": style.VERMILION,
    "Ancestors": style.BLUE,
    "Descendants": style.GREEN,
    "Other kin": style.GREY,
    "Through a partner": style.PALETTE[3],
}
_UNION = style.PALETTE[4]
_PARTNERS = ("partners", "stepparents", "children_in_law")
_MOST_LABELS = 70


Member = dict[str, Any]  # a row of `everyone_related`


class _Family(NamedTuple):
    """Members in drawing order, each after their mother, and the year in which they are seen."""

    members: list[Member]
    focal: Member
    now: int
    has_men: bool
    unions: list[dict[str, Any]]  # between members


def everyone_related(pedigree: Pedigree, person: Any) -> pl.DataFrame:
    """The person, and then all their relatives in the pedigree, each once and under the closest name."""
    steps = range(_longest_descent(pedigree) + 1)  # to look for kin who are further off is slow
    kin = [f"up{up}_down{down}" for up in steps for down in steps]
    kin += ["paternal_half_siblings"] * (pedigree._states.n_sexes > 1)
    kin += list(THROUGH_PARTNERS) * pedigree._has_couples
    return pedigree.relatives(person, kin).unique("id", keep="first", maintain_order=True)


def _longest_descent(pedigree: Pedigree) -> int:
    """The most generations between anyone and an ancestor, as far as kin have names."""
    people = ancestors = pedigree._linked.lives.people
    for generations in range(KIN_DEPTH):
        parents = np.union1d(ancestors["mother"], ancestors["father"])
        ancestors = people[parents[parents != NOBODY]]
        if not len(ancestors):
            return generations
    return KIN_DEPTH


def _family(pedigree: Pedigree, person: Any, age: int | None) -> _Family:
    if person is None:
        if "focal" not in pedigree.table.columns or not pedigree.table["focal"].any():
            raise InputError("This pedigree singles out nobody. Say whose family to draw, with woman=.")
        person = pedigree.table.filter("focal")["id"][0]
    rows, has_men = everyone_related(pedigree, person), pedigree._states.n_sexes > 1
    if not has_men:
        rows = rows.with_columns(father=None, sex=pl.lit("female"))
    focal = rows.row(0, named=True)
    last = max(pedigree.end - pedigree.step, focal["birth"])
    now = last if age is None else min(focal["birth"] + age, last)
    rows = rows.filter(pl.col("birth") <= now).sort("birth", maintain_order=True)
    unions = _unions_among(pedigree, rows, now)
    # A partner joins the family with the union.
    in_unions = {union[side] for union in unions for side in ("woman", "man")}
    members = [member for member in rows.to_dicts() if member["kin"] not in _PARTNERS or member["id"] in in_unions]
    return _Family(_in_drawing_order(members, focal, unions), focal, now, has_men, unions)


def _unions_among(pedigree: Pedigree, members: pl.DataFrame, now: int) -> list[dict[str, Any]]:
    if not pedigree._has_couples:
        return []
    are_members = pl.col("woman", "man").is_in(members["id"].implode())
    return pedigree.unions.filter(pl.all_horizontal(are_members), pl.col("start") <= now).to_dicts()


def _in_drawing_order(members: list[Member], focal: Member, unions: list[dict[str, Any]]) -> list[Member]:
    """A child goes below its mother, or else its father, the youngest nearest, so that its line crosses no life.

    Each father's family goes above that of the mother. A partner without parents here goes below the other.
    """
    by_id = {member["id"]: member for member in members}
    children: dict[Any, list[Member]] = {}
    for member in members:
        parent = next((member[name] for name in ("mother", "father") if member[name] in by_id), None)
        if parent is None and member["kin"] in _PARTNERS:
            pair = next(pair for union in unions if member["id"] in (pair := {union["woman"], union["man"]}))
            (parent,) = pair - {member["id"]}
        children.setdefault(parent, []).append(member)

    def line_of(member: Member) -> list[Any]:
        parents = [by_id[member[name]] for name in ("mother", "father") if member[name] in by_id]
        return [member["id"], *(ancestor for parent in parents for ancestor in line_of(parent))]

    rank = {ancestor: place for place, ancestor in enumerate(line_of(focal))}
    ordered, waiting = [], sorted(children[None], key=lambda member: rank.get(member["id"], 0))
    while waiting:
        ordered.append(waiting.pop())
        waiting += sorted(children.get(ordered[-1]["id"], []), key=lambda member: member["kin"] in _PARTNERS)
    return ordered


def _group(kin: str) -> str:
    if kin == "focal":
        return "Focal"
    if kin in THROUGH_PARTNERS:
        return "Through a partner"
    if kin.endswith(("mothers", "fathers", "_down0")):
        return "Ancestors"
    return "Descendants" if kin.endswith(("daughters", "sons")) or kin.startswith("up0") else "Other kin"


def _singular(kin: str) -> str:
    name = kin.split("_via_")[0].replace("s_in_law", "-in-law").replace("children_in_law", "child-in-law")
    return style.words(name.replace("children", "child").removesuffix("s"))


def _draw(family: _Family, labelled: bool, span: tuple[float, float] | None, ax: Axes) -> None:
    members, now = family.members, family.now
    row_of = {member["id"]: row for row, member in enumerate(members)}
    birth = np.array([member["birth"] for member in members])
    death = np.array([np.inf if member["death"] is None else member["death"] for member in members])
    rows, groups = np.arange(len(members)), np.array([_group(member["kin"]) for member in members])
    width = float(np.clip((90 if labelled else 40) / len(members), 0.6, 5 if labelled else 2.6))
    is_man = np.array([member["sex"] == "male" for member in members])
    for parent in ("mother", "father"):
        if born := [row for row, member in enumerate(members) if member[parent] in row_of]:
            parents = [row_of[members[row][parent]] for row in born]
            descent = ax.vlines(birth[born], parents, born, style.INK, linewidth=min(0.8, width / 2))
            descent.set(linestyle="--" if parent == "father" else "-", label=f"From the {parent}" * family.has_men)
    _draw_unions(ax, family, row_of, width)
    for group, colour in _GROUPS.items():
        if (chosen := groups == group).any():
            ends = np.minimum(death, now)[chosen]
            ax.hlines(
                rows[chosen],
                birth[chosen],
                ends,
                color=colour,
                linewidth=width * (1.5 if group == "Focal" else 1),
                label=group,
            )
            for marker, of_one_sex in (("o", chosen & ~is_man), ("s", chosen & is_man)):
                ax.plot(
                    birth[of_one_sex], rows[of_one_sex], marker, color=colour, markersize=width * (1.3 + family.has_men)
                )
    for marker, sex in (("o", "Female"), ("s", "Male")) if family.has_men else ():
        ax.plot([], [], marker, color=style.GREY, label=sex)
    if (dead := death <= now).any():
        ax.plot(
            death[dead],
            rows[dead],
            "x",
            color=style.INK,
            markersize=2 + width,
            markeredgewidth=min(1.3, width),
            label="Death",
        )
    ax.axvline(now, color=style.GREY, linewidth=0.8, linestyle=":")
    first, last = span or (birth.min(), now)
    ax.set_xlim(first - 0.03 * (last - first) - 1, last + 0.03 * (last - first) + 1)
    ax.set_ylim(len(members) - 0.3, -0.7)
    ax.grid(False)
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(8 if labelled else 4, integer=True, steps=[1, 2, 5, 10]))
    named = labelled and len(members) <= _MOST_LABELS
    ax.set_yticks(rows if named else [], [_singular(member["kin"]) for member in members] if named else [])
    ax.tick_params(axis="y", length=0)
    for label in ax.get_yticklabels():
        if label.get_text() == "Focal":
            label.set(fontweight="bold", color=style.VERMILION)


def _draw_unions(ax: Axes, family: _Family, row_of: dict[Any, int], width: float) -> None:
    """A band between the two lives, for as long as the union lasts."""
    for union in family.unions:
        rows, end = [row_of[union["woman"]], row_of[union["man"]]], family.now if union["end"] is None else union["end"]
        ax.fill_betweenx(
            rows, union["start"], min(end, family.now), color=_UNION, alpha=0.16, linewidth=0, label="Union"
        )
        ax.plot([union["start"]] * 2, rows, color=_UNION, linewidth=min(1.4, width))


def _time_label(family: _Family) -> str:
    return "Years since Focal's birth" if family.focal["birth"] == 0 else "Year"


def _census(family: _Family) -> str:
    kin = [member for member in family.members if member["kin"] not in ("focal", *THROUGH_PARTNERS)]
    living = sum(member["death"] is None or member["death"] > family.now for member in kin)
    return f"{living} living of {len(kin)} kin" + " by descent" * (len(kin) + 1 < len(family.members))


def _when(family: _Family) -> str:
    age, death = family.now - family.focal["birth"], family.focal["death"]
    return f"at Focal's age {age}" if death is None or death > family.now else f"{age} years after Focal's birth"


@figure
def family_tree(pedigree: Pedigree, woman: Any = None, *, age: int | None = None) -> FigureLayout:
    """The family of one `woman`, or man, by default the first Focal, as lifelines up to an `age` of theirs."""
    family = _family(pedigree, woman, age)
    height = float(np.clip(1.1 + 0.2 * len(family.members), 2.8, 1.1 + 0.2 * _MOST_LABELS))
    height = height if len(family.members) <= _MOST_LABELS else 8.0
    panel = Panel(_census(family), partial(_draw, family, True, None), _time_label(family), "")
    return FigureLayout(f"One family {_when(family)}", [panel], size=(7.5, height))


@figure
def family_gallery(pedigrees: Sequence[Pedigree], *, age: int | None = None) -> FigureLayout:
    """Several families on one time axis, to show how unlike they are."""
    families = [_family(pedigree, None, age) for pedigree in pedigrees]
    span = (
        min(member["birth"] for family in families for member in family.members),
        max(family.now for family in families),
    )
    panels = [
        Panel(_census(family), partial(_draw, family, False, span), _time_label(family), "") for family in families
    ]
    age = families[0].now - families[0].focal["birth"]
    return FigureLayout(
        f"{len(families)} families from the same rates, {age} years after Focal's birth", panels, size=(3.3, 2.3)
    )
