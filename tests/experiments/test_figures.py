from itertools import combinations

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import kinsim
from experiments import compare, figures
from experiments.records import record_of
from experiments.report import run_report
from tests.support import COUNTS, changing, frail, small

STAGE_ONLY = kinsim.rates_from_matrices([[0.5, 0], [0.4, 0.85]], [[0, 0.25], [0, 0]], stages=["calf", "adult"])
CALLS = (
    "kin_by_age",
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
