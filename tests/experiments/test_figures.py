import inspect
import pydoc
import re
from base64 import b64decode
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import kinsim
from analytic import expected_kin
from experiments import compare, figures
from experiments.records import record_of
from experiments.report import run_report
from experiments.report.page import Section, render
from tests.support import COUNTS, changing, frail, small

STAGE_ONLY = kinsim.rates_from_matrices([[0.5, 0], [0.4, 0.85]], [[0, 0.25], [0, 0]], stages=["calf", "adult"])
CALLS = (
    "kin_by_age",
    "shares_by_age",
    "variances",
    "histograms",
    "kinlessness",
    "composition",
    "correlations",
    "caswell_gap",
    "residuals",
)


def assert_readable(fig):
    renderer = FigureCanvasAgg(fig).get_renderer()
    fig.draw(renderer)
    boxes = [legend.get_window_extent(renderer) for legend in fig.legends]
    for ax in fig.axes:
        assert ax.has_data()
        assert ax.get_xlabel()
        assert all(bar.get_height() > 0 for bar in ax.patches if hasattr(bar, "get_height"))
        boxes.append(ax.get_tightbbox(renderer))
    assert all(fig.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.padded(-1).overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.long
@pytest.mark.parametrize(
    "rates", [small("parity"), frail(), small(), STAGE_ONLY], ids=["parity", "stages", "ages", "stage-only"]
)
def test_no_figure_has_overlapping_labels_an_empty_panel_or_a_bar_for_zero(rates):
    comparison = compare(kinsim.simulate(rates, n=50, seed=1, kin="d,m,s,c"))
    for name in CALLS:
        assert_readable(
            getattr(figures, name)(
                comparison, fig=Figure(figsize=getattr(figures, name).layout(comparison).inches, layout="constrained")
            )
        )
    families = [kinsim.simulate_family(rates, seed=1, id=k) for k in range(3)]
    for layout in (
        figures.schedules.layout(rates),
        figures.family_tree.layout(families[0]),
        figures.family_gallery.layout(families),
    ):
        assert_readable(layout.draw(Figure(figsize=layout.inches, layout="constrained")))


def test_a_figure_draws_the_runs_own_numbers_into_the_users_axes():
    comparison = compare(kinsim.simulate(small(), n=500, seed=1))
    ax = Figure().add_subplot()
    assert comparison.plot(kin="aunts", ax=ax) is ax.figure
    rows = comparison.summary.filter(kin="aunts")
    assert ax.lines[0].get_ydata().tolist() == rows["expected_mean"].to_list()
    assert ax.lines[1].get_ydata().tolist() == rows["mean"].to_list()
    with pytest.raises(kinsim.InputError, match="kin in this run"):
        comparison.plot(kin="up5_down5")


def test_a_family_tree_has_a_lifeline_for_everyone_born_and_a_cross_for_each_death():
    family = kinsim.simulate_family(small(), seed=1, id=3)
    (ax,) = figures.family_tree(family, age=4, fig=Figure()).axes
    labels = [label.get_text() for label in ax.get_yticklabels()]
    (crosses,) = (line for line in ax.lines if line.get_label() == "Death")
    assert (len(labels), labels.count("Focal")) == ((family.table["birth"] <= 4).sum(), 1)
    assert len(crosses.get_xdata()) == (family.table["death"] <= 4).sum()


@pytest.mark.long
@pytest.mark.parametrize(
    ("rates", "options"),
    [
        (small(), {"n": 1, "kin": "s"}),
        (small(), {"ages": 0, "kin": "daughters"}),
        (small("litter"), {"ages": 4, "model": "caswell", "kin": "s,m[5+]"}),
        (changing(), {"period": [2002, 2004], "count": COUNTS, "kin": "d,m", "engine": "population"}),
    ],
    ids=["one Focal", "no kin", "one age under Caswell's model", "periods and counts"],
)
def test_a_report_is_made_for_awkward_runs(rates, options):
    comparison = compare(kinsim.simulate(rates, seed=1, **{"n": 300} | options))
    record = record_of("run", {"seed": 1}, {}, verdict={"agrees": True, "message": comparison.verdict}, assumptions=[])
    page = run_report(comparison, record, "")
    assert "The rates" in page
    assert " nan" not in page


@pytest.mark.long
@pytest.mark.parametrize("rates", [kinsim.model_rates(), frail(), STAGE_ONLY], ids=["people", "stages", "stage-only"])
def test_a_panel_of_a_report_keeps_nothing_of_those_drawn_before_it(rates):
    def pictures(layouts):
        record = record_of("run", {}, {}, assumptions=[])
        page = render("", record, [], map(Section, layouts), repeat="")
        images = (b64decode(code).decode() for code in re.findall(r'base64,([^"]*)" alt="[^"]', page))
        return [re.sub(r"p[0-9a-f]{10}", "", image) for image in images]  # a clip's name hashes its rounding errors

    comparison = compare(kinsim.simulate(rates, n=500, seed=1, kin="d,m,s"))
    layouts = [getattr(figures, name).layout(comparison) for name in CALLS] + [figures.schedules.layout(rates)]
    apart = [layout._replace(panels=[panel]) for layout in layouts for panel in layout.panels]
    together = pictures(layouts)
    assert len(together) == len(apart) > len(layouts)
    assert [place for place, picture in enumerate(pictures(apart)) if picture != together[place]] == []


def report_of(result, command="run"):
    verdict = {"agrees": result.agrees, "message": result.verdict} if command == "run" else None
    return run_report(result, record_of(command, {"seed": 1}, {}, verdict=verdict, assumptions=[]), "")


@pytest.mark.parametrize("side", ["simulated", "expected"])
def test_the_figures_take_a_simulation_or_an_expectation_alone(side):
    answer = getattr(compare(kinsim.simulate(frail(), n=300, seed=1, kin="d,m,s,c")), side)
    for name in set(CALLS) - {"residuals"}:
        assert getattr(figures, name)(answer, fig=Figure()).axes[0].has_data()
    assert figures.kin_by_age(answer, kin="s").axes[0].lines[0].get_ydata().tolist() == answer.means[2].tolist()
    with pytest.raises(kinsim.InputError, match=r"experiments\.compare"):
        figures.residuals(answer)


def test_the_diagram_and_the_shares_show_the_exact_numbers():
    expected = expected_kin(small(), kin="mothers,nieces")
    texts = [text.get_text() for text in figures.kinship_diagram(expected, age=4).axes[0].texts]
    assert f"{expected.means[1, 4]:.2f} ± {expected.variances[1, 4] ** 0.5:.2f}" in texts
    assert {"Mothers", "Sisters", "Nieces"} < set(texts)
    bars = {bars.get_label(): bars for bars in figures.shares_by_age(expected, kin="mothers").axes[0].containers}
    assert [bar.get_height() for bar in bars["None"]] == pytest.approx(expected.chances_of_none[0])


def test_a_trend_runs_across_the_cohorts_in_order():
    expected = expected_kin(changing(), kin="sisters", cohort=[2003, 2001, 2002])
    (line,) = figures.trend(expected, age=2).axes[0].lines
    rows = expected.summary.filter(age_focal=2).sort("cohort")
    assert line.get_xydata().tolist() == rows.select("cohort", "mean").to_numpy().tolist()


def test_a_report_opens_with_the_population_and_has_no_curves_of_one_point():
    table = "Utopia, Life tables (period 1x1), Females\nYear Age qx\n" + "".join(f"1980 {a} 0.02\n" for a in range(90))
    with TemporaryDirectory() as folder:
        Path(folder, "table.txt").write_text(table + "1980 90 1\n")
        rates = kinsim.read_rates(mortality=Path(folder, "table.txt"), fertility=[0] * 18 + [0.15] * 25)
    page = report_of(expected_kin(rates, ages=40), "expect")
    assert "<h1>Utopia: the kin of women aged 40 at the rates of 1980</h1>" in page
    assert "One simulated family" in page
    assert "by age of Focal" not in page
    assert len(page) < 3e6


def test_only_a_failed_verdict_comes_before_the_findings():
    run = kinsim.simulate(small(), n=5000, seed=1, kin="d", ages=4)
    agreeing, failing = (report_of(compare(run, expected_kin(small().scaled(fertility=k)))) for k in (1, 1.3))
    assert agreeing.index('<ul class="findings"') < agreeing.index("The simulation agrees")
    assert failing.index("DISAGREES") < failing.index('<ul class="findings"')


@pytest.mark.parametrize("name", figures.__all__)
def test_help_shows_the_arguments_of_a_figure(name):
    call = getattr(figures, name)
    text = pydoc.render_doc(call, renderer=pydoc.plaintext)
    assert all(f"{argument}:" in text for argument in (*inspect.signature(call.layout).parameters, "fig", "ax"))
