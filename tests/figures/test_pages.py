import itertools

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import mse
from mse.figures.report_data import ReportData
from mse.figures.style import house_style
from mse.report.figures import report_figures
from mse.run.stored_results import StoredResults, reader_of
from support.odd_results import OWN_TRIAL, odd_results, odd_warnings

pytestmark = [odd_warnings, pytest.mark.slow]


def drawn_labels(figure, monkeypatch):
    boxes, draw = [], Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes.append((text.get_text(), Text.get_window_extent(text, renderer)))

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", recording)
        FigureCanvasAgg(figure).draw()
    return boxes


def crowded():
    slas = [
        "lwFb",
        "lwFc",
        "weighted-interim",
        "lwFc,p=2.65,equation_10=printed",
        "zero",
        "constant",
    ]
    data = ReportData(reader_of(mse.run_trials(slas, replicates=20, jobs=1)))
    wanted = ("conservation", "trade-off-by-sla", "performance-3", "trajectories-GF08-1C")
    return [planned for planned in report_figures(data, ["GF08-1C"]) if planned.name in wanted]


def odd():
    return report_figures(ReportData(StoredResults.open(odd_results())), [OWN_TRIAL])


@pytest.mark.parametrize(("make", "count"), [(crowded, 4), (odd, 7)])
def test_labels_stay_on_the_page_and_clear_of_one_another(make, count, monkeypatch):
    chosen = make()
    assert len(chosen) == count
    for planned in chosen:
        with house_style():
            figure = planned.draw()
            labels = drawn_labels(figure, monkeypatch)
        page = figure.bbox.padded(1)
        assert len(labels) > 10
        outside = [t for t, box in labels if not all(page.contains(*c) for c in box.corners())]
        pairs = itertools.combinations(labels, 2)
        touching = [(a, b) for (a, one), (b, other) in pairs if one.padded(-1).overlaps(other)]
        assert (planned.name, outside, touching) == (planned.name, [], [])
