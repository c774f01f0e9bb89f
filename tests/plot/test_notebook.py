import base64
import io
import re

import numpy as np
import sympy as sp
from PIL import Image

import kinegen as kg


def test_an_overview_and_an_animation_show_themselves(tmp_path):
    run = kg.simulate("plankton_kinesis", until=1, every=0.5)
    assert Image.open(io.BytesIO(kg.plot.overview(run)._repr_png_())).convert("L").getextrema() == (0, 255)
    path = kg.plot.animate(run, tmp_path / "waves.gif")
    (data,) = re.findall(r'src="data:image/gif;base64,(.*?)"', path._repr_html_())
    assert path == tmp_path / "waves.gif" and Image.open(io.BytesIO(base64.b64decode(data))).n_frames == 3


def test_unstable_branches_that_coincide_still_look_dashed():
    u, v = sp.symbols("u v", nonnegative=True)
    K = sp.Symbol("K")
    model = kg.Model({u: u * (1 - u / K) - u * v / (1 + u), v: u * v / (1 + u) - 0.4 * v}, {K: 1})
    figure = kg.plot.overview(kg.bifurcations(model, {K: (0.1, 8)}))
    pixels = np.asarray(Image.open(io.BytesIO(figure._repr_png_())).convert("L"))
    corners = figure.axes[1].transData.transform([(1.5, 0), (7.5, 0)]) * 100 / figure.dpi
    (left, height), (right, _) = corners.round().astype(int)
    darkest = pixels[-height - 3 : -height + 3, left:right].min(axis=0)
    assert 0.2 < (darkest > 128).mean() < 0.45
