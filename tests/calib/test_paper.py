"""A seeded part of benchmarks/paper.py."""

import pytest
from pytest import approx

from benchmarks.paper import (
    COLUMNS,
    PUBLISHED,
    delay,
    excerpt,
    paper_bundle,
    published_delays,
    with_section,
)
from edged.detect.global_statistics import GlobalChoice
from tests.support.bundles import quick_bundle


@pytest.mark.parametrize(("local", "column"), [("cusum", 0), ("cusum", 1), ("adaptive", 0)])
def test_limits_and_delays_are_the_papers(local, column):
    bundle = paper_bundle(local, 100, list(COLUMNS[local].values())[column])
    assert bundle.h == approx(PUBLISHED[local]["100"]["h"][column], rel=0.08)
    for changed in (1, 10, 100):
        published = published_delays(local, 100)[changed][column]
        assert delay(bundle, changed, 2000).arl == approx(published, rel=0.05, abs=0.1)


def test_the_papers_nonparametric_limit_gives_its_delays():
    bundle = quick_bundle(100, "nonparametric", h=PUBLISHED["nonparametric"]["100"]["h"][0])
    for changed in (20, 100):
        published = published_delays("nonparametric", 100)[changed][0]
        assert delay(bundle, changed, 300).arl == approx(published, rel=0.12)


def test_combined_beats_the_best_column_when_every_stream_changes():
    bundle = paper_bundle("adaptive", 100, GlobalChoice("combined"))
    best = {changed: min(row) for changed, row in published_delays("adaptive", 100).items()}
    assert delay(bundle, 100, 1000).arl < 0.8 * best[100]
    assert delay(bundle, 3, 1000).arl < 1.1 * best[3]


@pytest.mark.parametrize("old", ["", "old\n"])
def test_rewriting_a_section_of_the_page_leaves_the_rest(old):
    page = "a\n<!-- one -->\n{}<!-- end -->\nb\n<!-- two -->\n<!-- end -->\n"
    assert with_section(page.format(old), "one", "new") == page.format("new\n")


def test_the_manuals_excerpt_hides_no_miss():
    kept = [
        "| 100 | 21.18 (20.67) |",
        "| 100 | 1 | 6 |",
        "| 100 | 50 | **5** |",
        "| 100 | 100 | 2 |",
    ]
    assert excerpt("\n".join([*kept, "| 1000 | 100 | 7 |"])) == "\n".join(kept)
