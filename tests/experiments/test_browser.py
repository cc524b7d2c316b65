from pathlib import Path

import pytest

from tests.browser import CHROMIUM, teaching_page, visit

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on the PATH, and KINSIM_CHROMIUM is not set")

RUN = [
    "by age of Focal",
    "Variance",
    "woman by woman",
    "with none",
    "parity",
    "Correlations",
    "Caswell",
    "Residuals",
    "The rates",
]
REPORTS = {
    "run": RUN,
    "check": ["beside the models", "Differences", "The rates"],
    "sweep": ["Mean number", "Variance", "Share with none", "Difference from baseline"],
}


@pytest.mark.long
def test_each_report_opens_on_a_phone_offline_with_every_figure(cli):
    common = ("--seed", 1, "-n", 2000)
    assert cli("run", *common, "--out", "run").status == 0
    assert cli("check", "run/summary.csv", "--out", "check").status == 0
    assert cli("sweep", "birth_laws", *common, "--kin", "sisters", "--out", "sweep").status == 0
    for name, headings in REPORTS.items():
        with visit(Path(name, "report.html").absolute().as_uri(), width=390) as report:
            page = report.page
            titles = page.locator("section h2").all_inner_texts()
            assert len(titles) == len(headings)
            assert all(heading in title for heading, title in zip(headings, titles, strict=True))
            assert page.evaluate("[...document.querySelectorAll('section')].every(s => s.querySelector('.panels img'))")
            assert page.evaluate("[...document.images].every(image => image.complete && image.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth") <= 390
            assert page.locator(".verdict.agrees").count() == 1
            assert 3 <= page.locator(".findings li").count() <= 4
            assert report.errors == report.elsewhere == []


@pytest.mark.long
def test_the_teaching_page_answers_its_sliders_and_buttons():
    with teaching_page() as lesson:
        page = lesson.page

        def press(name):
            return page.get_by_role("button", name=name).click

        assert lesson.changing(".drawn", press("Draw ten")).startswith("11 families")
        before = lesson.changing(".drawn", press("Draw a thousand"))
        after = lesson.changing(".drawn", lambda: lesson.nudge("tfr"))
        exact = [float(text.split("exact mean is ")[1][:5]) for text in (before, after)]
        assert before.startswith("1,011 families")
        assert exact[1] > exact[0]
        assert lesson.changing(".drawn", press("poisson")) != after
        page.get_by_role("tab", name="One family").click()
        assert "age 41" in lesson.changing(".family", lambda: lesson.nudge("age"))
        page.get_by_role("tab", name="A population").click()
        assert lesson.changing(".agents", press("Step ten years")).startswith("Year 10:")
        assert lesson.errors == lesson.elsewhere == []
