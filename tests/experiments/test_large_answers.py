"""A large answer is judged and written in parts. That saves memory, and changes no result."""

import tracemalloc

import pytest
from polars.testing import assert_frame_equal

import experiments
import kinsim
from analytic import expected_kin
from experiments import compare, folders
from experiments.cli import commands
from kinsim.answers import frames
from kinsim.questions import Question
from tests.support import COUNTS, changing, frail, shared, small_with_men

COMMANDS = pytest.mark.parametrize("command", [["expect"], ["run", "-n", 200, "--seed", 1]], ids=["expect", "run"])


def in_parts_of(numbers, monkeypatch):
    monkeypatch.setattr(frames, "_NUMBERS_IN_A_PART", numbers)


@COMMANDS
def test_tables_written_in_parts_are_those_written_whole(cli, monkeypatch, command):
    kinsim.write_rates(changing(), "rates.csv")
    command = [*command, "--rates", "rates.csv", "--cohort", "2000..2003", "--count", "living,deaths", "--kin", "d,m,s"]
    assert cli(*command, "--no-report", "--out", "whole").status == 0
    lengths, rows = [], Question.rows

    def counted_rows(question, cells, slots, columns):
        lengths.extend([len(cells)] * bool({"k", "age_kin"} & set(columns)))
        return rows(question, cells, slots, columns)

    monkeypatch.setattr(Question, "rows", counted_rows)
    in_parts_of(100, monkeypatch)
    monkeypatch.setattr(folders, "_ROWS_AT_ONCE", 100)
    assert cli(*command, "--no-report", "--out", "parts").status == 0
    whole, parts = experiments.load("whole"), experiments.load("parts")
    assert max(lengths) <= 100 < len(whole.structure)
    for name in ("summary", "distribution", "structure"):
        assert_frame_equal(parts.table(name), whole.table(name), check_exact=True)


@pytest.mark.parametrize(
    ("make_rates", "options"),
    [
        (frail, {}),
        (frail, {"engine": "population"}),
        (frail, {"model": "caswell"}),
        (small_with_men, {"engine": "population"}),
    ],
    ids=["families", "a population", "means only", "several populations"],
)
def test_a_verdict_reached_in_parts_is_that_on_the_whole(monkeypatch, make_rates, options):
    rates = make_rates()
    simulated = kinsim.simulate(
        rates.scaled(mortality=1.6), n=20_000, seed=1, kin="d,m,s", count="living,lost", **options
    )
    expected = expected_kin(rates, model=simulated.model)
    whole = compare(simulated, expected)
    in_parts_of(60, monkeypatch)
    parts = compare(simulated, expected)
    assert whole.failures["kin"].n_unique() > 1
    assert_frame_equal(parts.failures, whole.failures)
    assert_frame_equal(parts.summary, whole.summary)


def test_a_verdict_takes_less_memory_than_one_copy_of_the_answer(monkeypatch):
    in_parts_of(5000, monkeypatch)
    simulated = kinsim.simulate(kinsim.model_rates(), n=200, seed=1, kin="d,m,s")
    expected = compare(simulated).expected
    tracemalloc.start()
    try:
        assert compare(simulated, expected).agrees
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < simulated.tallies.by_state.nbytes


@pytest.mark.parametrize(
    ("command", "asked", "is_refused"),
    [
        ("expect", ["--count", "living,deaths,lost"], False),
        ("run", ["--count", "living,deaths"], False),
        ("run", ["--count", "living,deaths,lost", "--kin", "all_kin,d,gd,m,gm,s,n,a,c,os,ys,oa,ya"], True),
        (
            "expect",
            ["--count", COUNTS, "--kin", "all_kin,os,ys,oa,ya,nos,nys,coa,cya,up4_down4"],
            True,
        ),
    ],
)
def test_results_that_do_not_fit_in_memory_together_are_refused_at_once(cli, monkeypatch, command, asked, is_refused):
    def start_work(*_):
        raise kinsim.InputError("The work began.")

    monkeypatch.setattr(commands, "show_inputs", start_work)
    folder = shared("data/sweden")
    files = ["--mortality", folder / "SWE.fltper_1x1.txt", "--fertility", folder / "fertility_wide.csv"]
    men = ["--male-mortality", folder / "SWE.mltper_1x1.txt", "--father-age-gap", 3]
    err = cli(command, *files, *men, "--cohort", "1900..2018", *asked).err
    assert ("The results would need" if is_refused else "The work began") in err
