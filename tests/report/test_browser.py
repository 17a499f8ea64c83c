import pytest

import q2237dask

_STATE = """[
    ...["sigma-text", "speed-text", "mass-text"].map(id => document.getElementById(id).textContent),
    ...[...document.querySelectorAll(".chosen")].map(line => line.getAttribute("points")),
]"""


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("which", ["tiny_run", "awkward_run"])
def test_the_page_loads_alone_and_fits_the_window(tab, request, which, width):
    page = request.getfixturevalue(which).path / "report.html"
    tab.open(page.as_uri(), width)
    decoded = tab.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert len(decoded) >= 12
    assert all(decoded)
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert tab.requests() == [page.as_uri()]
    assert tab.complaints() == []


def test_the_slider_redraws_both_posteriors(tab, tiny_run):
    tab.open((tiny_run.path / "report.html").as_uri(), 1280)
    before = tab.evaluate(_STATE)
    assert before[0] == f"{tiny_run.summary['prior_sigma_kms']:.0f} km/s"
    tab.evaluate("sigma.value = sigma.max; sigma.dispatchEvent(new Event('input'))")
    after = tab.evaluate(_STATE)
    assert after[0] == "1000 km/s"
    wide = q2237dask.posterior(tiny_run.trials, sigma_kms=1000, resamples=0)["estimate"]
    for text, name in zip(after[1:3], ("speed_kms", "mean_mass_msun"), strict=True):
        median = float(wide.sel(parameter=name, statistic="median"))
        assert float(text.split()[0]) == pytest.approx(median, rel=0.08)
    assert after[3] != before[3]
    assert "NaN" not in str(after)
    assert "too few" in tab.evaluate("document.getElementById('draws-text').textContent")
    assert tab.complaints() == []


def test_the_check_notices_a_request_and_an_error(tab, tmp_path):
    page = tmp_path / "page.html"
    page.write_text("<img src='other.png'><script>missing()</script>")
    tab.open(page.as_uri(), 800)
    assert (tmp_path / "other.png").as_uri() in tab.requests()
    assert "missing is not defined" in str(tab.complaints())
