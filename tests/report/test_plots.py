import numpy as np
import pytest
from matplotlib.figure import Figure

import bayescop as bc
from bayescop import plots

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
PLOTS = {
    "density": lambda fit, risk, ax: plots.density(fit, "stock", ax=ax),
    "qq": lambda fit, risk, ax: plots.qq(fit, "yield", ax=ax),
    "contours": lambda fit, risk, ax: plots.contours(fit, ax=ax),
    "tail_dependence": lambda fit, risk, ax: plots.tail_dependence(fit, ax=ax),
    "comparison": lambda fit, risk, ax: plots.comparison(bc.compare({"a": fit}, criteria=[]), ax=ax),
    "posterior": lambda fit, risk, ax: plots.posterior(risk, ax=ax),
    "exceedance": lambda fit, risk, ax: plots.exceedance(risk, data=fit.data, ax=ax),
    "forest": lambda fit, risk, ax: plots.forest({"a": risk}, ax=ax),
    "contributions": lambda fit, risk, ax: plots.contributions(risk, ax=ax),
}


@pytest.mark.parametrize("draw", PLOTS.values(), ids=PLOTS)
def test_each_plot_marks_a_bad_fit_and_keeps_its_legend_off_the_data(draw, short_fit, book):
    figure = Figure(figsize=(4.7, 3), layout="constrained")
    ax = figure.subplots()
    assert draw(short_fit, short_fit.risk(book), ax) is ax
    assert ax.has_data()
    assert ax.get_title("right") == "NOT CONVERGED"
    figure.draw_without_rendering()
    if legend := ax.get_legend():
        box = legend.get_window_extent()
        assert box.y0 >= ax.bbox.y1 and box.x1 <= figure.bbox.x1
        assert not box.overlaps(ax._right_title.get_window_extent())


def test_the_exceedance_curve_passes_through_var(truth, book):
    risk = truth.risk(book, 0.99)
    x, y = plots.exceedance(risk, ax=Figure().subplots()).lines[0].get_data()
    assert np.exp(np.interp(risk.var.item(), x, np.log(y))) == pytest.approx(0.01, rel=0.02)
