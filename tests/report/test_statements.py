"""A limit is printed as a limit, in the terminal, the page, LaTeX and JSON alike."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import q2237dask
from q2237dask.config.estimators import title_of
from q2237dask.posteriors.marginals import intervals
from q2237dask.posteriors.sizes import quoted_sizes
from q2237dask.posteriors.verdicts import add_findings
from q2237dask.report.answer import answer_of
from q2237dask.report.latex import latex_table
from q2237dask.report.numbers import cpu_time, with_error
from q2237dask.report.size_table import size_rows
from q2237dask.report.templating import TEMPLATES
from q2237dask.report.terminal import summary_lines
from tests.builders import AWKWARD_NAME
from tests.summaries.closed_forms import bell, posterior_of, settings


@pytest.fixture(scope="module")
def summary():
    """A measured mass, a size under 10^15.454 cm, a share over 0.082, and nothing else."""

    def likelihood(at):
        mass = bell(np.log10(at["mean_mass_msun"]), -0.5, 0.3)
        size = special.ndtr((15.37 - at["log_radius"]) / 0.21)
        return mass * size * at["unmicrolensed_share"] ** 1.3

    posterior = posterior_of(likelihood)
    part = {"posterior": intervals(posterior["estimate"]), "warnings": [], "typicality": 0.4}
    add_findings(part, posterior)
    part |= {"checks_passed": True, "held_out_truths": 100}
    sizes = {"band": "I"} | quoted_sizes(settings(), posterior, 10_000)
    whole = part | {"estimator": "learned", "estimators": {"learned": part}, "sizes": sizes}
    return json.loads(json.dumps(whole, allow_nan=False))


def test_the_terminal(summary):
    text = "\n".join(summary_lines(summary))
    assert text.isascii()
    assert re.search(r"Mean stellar mass \(Msun\) +0\.31\d +0\.15\d to 0\.6\d+", text)
    assert re.search(r"radius at rest 5000 A \(cm\) +< 2\.8\d?e\+15 \(95% upper limit\)\n", text)
    assert re.search(r"Unmicrolensed share +> 0\.08\d+ \(95% lower limit\)\n", text)
    assert "It does not measure the speed of the lens," in text
    sizes = text.partition("Half-light radius at rest 2500 A")[2]
    assert sizes.count("upper limit") == 2
    assert "68%" not in sizes


def test_an_end_that_the_data_do_not_bound_is_called_so():
    posterior = posterior_of(lambda at: np.ones_like(at["log_radius"]))
    share = posterior["unmicrolensed_share"]
    posterior["unmicrolensed_share"] = 0.7 * share / share.max()
    part = {"posterior": intervals(posterior["estimate"]), "warnings": []}
    add_findings(part, posterior)
    sizes = {"band": "I"} | quoted_sizes(settings(), posterior, 10_000)
    summary = part | {"sizes": sizes, "estimator": "search", "estimators": {"search": part}}
    text = "\n".join(summary_lines(summary))
    assert re.search(r"All the light +not measured \(95%: \S+ to unbounded\)", text)


def test_a_shift_has_the_digits_of_its_error():
    assert with_error(-0.00964, 0.03003, "dex") == "-0.010 ± 0.030 dex"
    assert with_error(12.56, 130.4, "km/s") == "+13 ± 130 km/s"
    assert with_error(-0.0001, 0.0457, "") == "+0.000 ± 0.046"


def test_a_cpu_time_is_never_rounded_to_nothing():
    times = [cpu_time(seconds) for seconds in (0.02, 2.44, 1158, 9e4)]
    assert times == ["under a CPU-second", "2.4 CPU-seconds", "19 CPU-minutes", "25.0 CPU-hours"]


def test_the_page(summary):
    page = TEMPLATES.get_template("answer.html").render(**answer_of(summary), figures=[])
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())
    assert text.startswith(
        "The learned estimator measures the mean stellar mass, sets an upper limit on the disk's"
        " size, and sets a lower limit on the unmicrolensed share. It does not measure the speed of"
        " the lens,"
    )
    assert re.search(r"half-light radius at rest 2500 Å < 2\.[78] . 10¹⁵ cm 95% upper limit", text)
    assert re.search(r"scale radius at rest 5000 Å \(10¹⁵ cm\).* upper limit < 2\.[89] ", text)
    radii = [one for row in size_rows(summary["sizes"]) for one in row.radii.values()]
    assert [(one.sign, one.above) for one in radii] == [("<", "")] * 12


def test_the_table_has_the_findings_and_the_sizes_and_no_prior(summary):
    table = latex_table("Q", summary)
    assert re.search(r"radius at rest 5000 \\AA\{\} & \$10\^\{15\}\$ cm & \$<2\.[89]\$", table)
    assert re.search(r"Unmicrolensed share &  & \$>0\.08\d\$", table)
    own, linear = map(float, re.findall(r"log\$_\{10\}\$ cm & \$<(.*?)\$", table)[:2])
    assert own == pytest.approx(15.454 + np.log10(2.436 * 0.5 ** (4 / 3)), abs=0.02)
    assert linear > own + 0.1
    caption, _, rows = table.partition("tabular")
    assert "Not measured: speed of the lens" in caption
    assert "Speed" not in rows


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex on the PATH")
def test_the_tables_compile_and_fit_a_page(summary, awkward_run, tmp_path):
    name = f"{AWKWARD_NAME} \\input{{absent}} 100% #1 ~é ç–α 星_^|"  # noqa: RUF001
    second = summary["estimators"]["learned"]
    both = summary | {"estimators": {"learned": second, "search": second}}
    (tmp_path / "paper.tex").write_text(
        "\\documentclass{article}\\textwidth=17cm\\begin{document}\n"
        + latex_table(name, both | {"truth": {"mean_mass_msun": 0.3}})
        + (awkward_run.path / "figures/table.tex").read_text(encoding="utf-8")
        + "\\end{document}\n",
        encoding="ascii",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    assert (tmp_path / "paper.pdf").stat().st_size > 10_000


@pytest.mark.parametrize("stored_format", [1, 2])
def test_an_old_run_shows_its_answer_in_jupyter(stored_format, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / f"store/format{stored_format}.zip", tmp_path)
    run = q2237dask.open_run(tmp_path)
    assert f"<p>{title_of(run.summary['estimator']).capitalize()} " in run._repr_html_()
