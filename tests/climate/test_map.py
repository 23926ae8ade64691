import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from panelqr import climate
from panelqr.exceptions import DataWarning

GREY = (0.78, 0.78, 0.78, 1)


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


@pytest.fixture
def draw(tmp_path):
    shapes = [
        ({"iso3": "LSO"}, "Polygon", [square(5, 5, 10)]),
        ({"iso3": "ZAF"}, "Polygon", [square(0, 0, 40), square(25, 25, 10)]),
        ({"ISO_A3": "-99", "ADM0_A3": "FRA"}, "MultiPolygon", [[square(50, 0, 20)]]),
    ]
    features = [{"properties": p, "geometry": {"type": t, "coordinates": c}} for p, t, c in shapes]
    path = tmp_path / "world.geojson"
    path.write_text(json.dumps({"features": features}))

    def draw(values, **options):
        ax = FigureCanvasAgg(Figure()).figure.subplots()
        climate.plot_map(pd.Series(values), path, ax=ax, **options)
        ax.figure.canvas.draw()
        return ax

    return draw


def colour_at(ax, *point):
    x, y = ax.transData.transform(point).round().astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[-y, x] / 255


def test_countries_get_their_colours(draw):
    ax = draw({"ZAF": -2.0, "FRA": 1.0, "SGP": 2.0, "LSO": np.nan})
    expected = {
        (30, 10): colormaps["RdBu"](0.0),
        (60, 10): colormaps["RdBu"](0.75),
        (103.8, 1.4): colormaps["RdBu"](1.0),  # Singapore's marker.
        (10, 10): GREY,  # An enclave that is not in the sample.
        (30, 30): (1, 1, 1, 1),  # A hole.
    }
    for point, colour in expected.items():
        assert_allclose(colour_at(ax, *point), colour, atol=0.01)


@pytest.mark.parametrize(
    ("values", "limits"), [((-1, 3), (-3, 3)), ((-1, -3), (-3, 0)), ((1, 3), (0, 3))]
)
def test_the_scale_is_anchored_at_zero(draw, values, limits):
    assert draw({"ZAF": values[0], "FRA": values[1]}).figure.axes[1].get_xlim() == limits


def test_the_label_stays_text(draw):
    label = draw({"ZAF": 1}, label=r"$\nonsense$").figure.axes[1].xaxis.label
    assert label.get_text() == r"$\nonsense$"
    assert not label.get_parse_math()


def test_euro_shades_its_members_and_unplaced_countries_are_named(draw):
    with pytest.warns(DataWarning, match="'DEU'.*not drawn"):
        ax = draw({"EURO": 1.0})
    assert_allclose(colour_at(ax, 60, 10), colormaps["Blues"](1.0), atol=0.01)


def test_values_keyed_by_name_are_refused(draw):
    with pytest.raises(ValueError, match="ISO code"):
        draw({"France": 1.0})
