"""What the figures and the tables show."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import gofdm_native as gofdm
import oracle
from cases import AWKWARD, SMALL


def line(figure, label):
    return next(each for each in figure.axes[0].lines if each.get_label() == label).get_xydata().T


@pytest.mark.parametrize("scenario", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.slow
def test_the_page_is_drawn_for_any_scenario(scenario):
    assert gofdm.baseline("cp-ofdm-gold", scenario).plot(carrier_frequency=28e9)._repr_png_()[1:4] == b"PNG"


def test_the_delay_cut_is_in_metres_on_the_users_axes(small_design):
    axes = Figure().subplots()
    assert small_design.plot("delay", axes, pair=(0, 2), carrier_frequency=28e9) is axes.figure
    for label, design in {"this design": small_design, "cp-ofdm-zc": gofdm.baseline("cp-ofdm-zc", SMALL)}.items():
        metres, levels = line(axes.figure, label)
        np.testing.assert_allclose(metres, np.arange(-32, 33) * 299_792_458 / (2 * 64 * 120e3))
        expected = abs(oracle.ambiguity(design.grid, SMALL)[0, 2]).max(axis=0)[np.arange(-32, 33)]
        np.testing.assert_allclose(levels, 20 * np.log10(expected), atol=1e-6)


def test_no_legend_covers_a_panel_and_the_delay_axis_is_linear():
    page = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=2, symbols=1, subcarriers=48, fft_size=256)).plot()
    page.draw_without_rendering()
    legends = [axes.get_legend().get_window_extent() for axes in page.axes if axes.get_legend()]
    others = [box for axes in page.axes for box in (axes.bbox, axes.title.get_window_extent())]
    assert len(legends) >= 6
    assert not any(legend.overlaps(box) for legend in legends for box in others)
    assert {axes.get_xscale() for axes in page.axes} == {"linear"}


def test_an_array_is_a_design_and_a_baseline(small_design):
    design = gofdm.Design.from_grid(grid := oracle.random_grid(SMALL), SMALL)
    assert np.array_equal(design.grid, grid)
    replaced = replace(design, grid=grid)
    assert grid.flags.writeable
    assert not np.shares_memory(replaced.grid, grid)
    assert design.metrics.cpsl_db == pytest.approx(oracle.metrics(grid, SMALL)["cpsl_db"])
    expected = line(design.plot("delay"), "this design")
    for given, label in [(grid, "baseline"), (["cp-ofdm-zc", design], "baseline 2"), ({"theirs": grid}, "theirs")]:
        assert np.array_equal(line(small_design.plot("delay", baselines=given), label), expected)
    for bad, message in [
        (grid.T, "transposed"),
        (grid * np.nan, "finite"),
        (grid * [[[1]], [[0]], [[1]]], "silent"),
    ]:
        with pytest.raises(ValueError, match=message):
            gofdm.Design.from_grid(bad, SMALL)


def test_the_matrix_and_the_ccdf_end_at_the_metrics(small_design):
    matrix, expected = (
        small_design.plot("cross").axes[0].images[0].get_array(),
        oracle.metrics(small_design.grid, SMALL),
    )
    assert matrix.diagonal().max() == pytest.approx(expected["apsl_db"])
    assert matrix[~np.eye(3, dtype=bool)].max() == pytest.approx(expected["cpsl_db"])
    levels, shares = line(small_design.plot("ccdf"), "this design")
    assert (levels[-1], shares[-1]) == pytest.approx((expected["frame_papr_db"], 1 / 384), abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"view": "dealy"}, "did you mean 'delay'"),
        ({"pair": (0, 3)}, "0 to 2"),
        ({"ax": Figure().subplots()}, "one view"),
    ],
)
def test_refusals(small_design, arguments, message):
    with pytest.raises(ValueError, match=message):
        small_design.plot(**arguments)


def test_tables_show_the_figures_and_keep_text_as_text(small_design):
    level = f"{small_design.metrics.cpsl_db:.2f}"
    for shown in (small_design, small_design.metrics):
        assert level in repr(shown)
        assert level in shown._repr_html_()
        assert len(repr(shown).splitlines()) <= 3
    assert "<b>" not in replace(small_design, settings={"baseline": "<b>"})._repr_html_()


def test_a_name_keeps_its_underscore():
    scenario = gofdm.Scenario(groups=2, symbols=1, subcarriers=12, fft_size=64)
    design = gofdm.baseline("cp-ofdm-gold", scenario)
    figure = design.plot("delay", baselines={"_u": gofdm.baseline("cp-ofdm-zc", scenario)})
    assert any(text.get_text().endswith("_u") for text in figure.axes[0].get_legend().get_texts())
    figure.canvas.draw()
