import io
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import fdp_engine as fdp
from fdp_engine.reporting.plots import views
from fdp_engine.reporting.plots.style import PALETTES
from fdp_services.reports import plot, render
from tests.audits import FINISHED, audit_of, gaussians, in_state, with_result

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def words(svg):
    return [node.text for node in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def box_at(alpha, beta, half):
    lows = {"alpha_low": max(alpha - half, 0), "beta_low": max(beta - half, 0)}
    highs = {"alpha_high": min(alpha + half, 1), "beta_high": min(beta + half, 1)}
    return fdp.Box(eta=1, alpha=alpha, beta=beta, gamma=0.025, **lows, **highs)


@pytest.mark.parametrize("state", FINISHED)
def test_the_plot_shows_what_the_audit_has(state):
    shown = words(render(in_state(state), "svg"))
    assert "Estimate" in shown
    assert any("log scale" in word for word in shown)
    for part in ("Claim", "Critical line"):
        assert (part in shown) == (state not in ("estimate", "bare"))
    assert ("Upper bound" in shown) == (state != "bare")
    assert any(word.startswith(("Zoom on the", "Rank test")) for word in shown) == (state != "bare")
    assert ("On D′" in shown) == (state == "violation")


@pytest.mark.parametrize(
    ("d", "d_prime", "method"),
    [
        ([0] * 300, [1] * 300, "exact"),
        ([0] * 300, [0] * 300, "exact"),
        ([0, 1, 2], [5, 6, 7], "baybox"),
        (*gaussians(), "sequential"),
    ],
    ids=["separated", "constant", "three-runs", "sequential"],
)
def test_extreme_results_are_drawn(d, d_prime, method):
    image = plot(audit_of(d, d_prime, method=method), "svg", layout="tall", theme="dark", titled=False)
    assert any(word.startswith(("Zoom on the", "Rank test")) for word in words(image))
    assert b"nan" not in image


def test_a_box_far_smaller_than_a_pixel_is_large_in_the_zoom():
    audit = with_result(in_state("violation"), box=box_at(0.3, 0.3, 1e-6), evidence=None)
    pixels = imread(io.BytesIO(render(audit, "png")))[..., :3]
    fill = 0.22 * np.array(to_rgb(PALETTES["light"].box)) + 0.78 * np.array(
        to_rgb(PALETTES["light"].ruled_out)
    )
    assert (np.abs(pixels - fill).max(axis=2) < 0.02).sum() > 60 * 60


@pytest.mark.parametrize("half", [1e-8, 1e-4, 0.2])
@pytest.mark.parametrize("centre", [(0, 1), (0.3, 0.3), (0, 0), (1, 0)])
@pytest.mark.parametrize("claimed", [None, 0.0, 0.3005, 1.0])
def test_the_zoom_always_holds_the_box_and_is_filled_by_it(centre, half, claimed):
    box = box_at(*centre, half)
    alphas, betas = views.zoom(box, claimed)
    for (low, high), (start, end) in (
        ((box.alpha_low, box.alpha_high), alphas),
        ((box.beta_low, box.beta_high), betas),
    ):
        assert start < low < high < end
        assert high - low > (end - start) / 10


def test_the_tail_shown_is_the_one_that_leaks():
    narrow, wide = gaussians(20_000, 0.0, 2.0)
    for d, d_prime, left in ((narrow, wide, True), (wide, narrow, False)):
        audit = audit_of(d, d_prime, {"type": "dp", "epsilon": 1})
        assert views.tail(audit.result).left == left
        assert views.tail(with_result(audit, box=None).result).left == left


def test_threads_get_their_own_plots_and_leave_matplotlib_as_it_was():
    before = mpl.rcParams["figure.facecolor"], mpl.rcParams["svg.fonttype"]
    jobs = [("violation", "light"), ("estimate", "dark")] * 2

    def draw(job):
        return plot(in_state(job[0]), "svg", theme=job[1])

    alone = list(map(draw, jobs[:2]))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(draw, jobs)) == alone * 2
    assert (mpl.rcParams["figure.facecolor"], mpl.rcParams["svg.fonttype"]) == before
