"""The one answer, from posteriors whose likelihoods are known functions."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from benchmarks import published as compared
from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.config.schema import Simulation
from q2237dask.lenses.catalogue import catalogue
from q2237dask.model.prior import simulated_truth
from q2237dask.posteriors.marginals import intervals
from q2237dask.posteriors.sizes import quoted_sizes
from q2237dask.posteriors.verdicts import add_findings
from q2237dask.report import answer, published
from q2237dask.report.latex import latex_table
from q2237dask.report.subject import Subject
from q2237dask.report.templating import TEMPLATES
from q2237dask.report.terminal import summary_lines
from tests.summaries.closed_forms import bell, posterior_of, settings


def subject_of(config=None, **likelihoods):
    """A run with these estimators, of which the first is the main one."""
    config = config or settings()
    posteriors = {name: posterior_of(one, config) for name, one in likelihoods.items()}
    parts = {}
    for name, posterior in posteriors.items():
        parts[name] = {"posterior": intervals(posterior["estimate"]), "warnings": []}
        add_findings(parts[name], posterior)
    main = next(iter(parts))
    sizes = {"band": "I"} | quoted_sizes(config, posteriors[main], 10_000)
    summary = parts[main] | {"estimator": main, "estimators": parts, "sizes": sizes}
    if config.simulation:
        summary["truth"] = simulated_truth(config)
    answer.add_remarks(summary, posteriors[main])
    return Subject(SimpleNamespace(config=config), posteriors, json.loads(json.dumps(summary)))


def texts_of(subject):
    """What the terminal says, and the top of the page."""
    summary = subject.summary
    page = TEMPLATES.get_template("answer.html").render(**answer.answer_of(summary), figures=[])
    texts = (" ".join(summary_lines(summary)), re.sub("<[^>]*>", " ", page))
    return [" ".join(text.split()) for text in texts]


def size_at(log_radius):
    return lambda at: bell(at["log_radius"], log_radius, 0.15)


def size_with_floor(floor):
    """A peak, whose likelihood falls to nothing above it and only to ``floor`` below it."""
    return lambda at: np.maximum(size_at(16)(at), floor * (at["log_radius"] < 16))


def test_the_likelihood_is_free_of_the_prior():
    sample = subject_of(learned=lambda at: bell(at["speed_kms"], 300, 150)).main
    found = sample.likelihood("speed_kms")
    assert found.ratio / found.ratio.max() == pytest.approx(bell(found.places, 300, 150), abs=0.06)
    assert sample.repeats_prior("mean_mass_msun")
    assert not sample.repeats_prior("speed_kms")


@pytest.mark.parametrize(
    ("floor", "verdict", "near"),
    [
        (0.02, "measured", None),
        (0.10, "measured", "upper limit"),
        (0.16, "upper limit", "measured"),
        (0.45, "upper limit", None),
    ],
)
def test_a_verdict_is_near_its_threshold_only_at_about_a_seventh(floor, verdict, near):
    sample = subject_of(learned=size_with_floor(floor)).main
    assert sample.verdict("disk_radius_cm") == verdict
    assert sample.near_verdict("disk_radius_cm") == near


def test_a_limit_near_its_threshold_says_so_and_gives_the_interval():
    subject = subject_of(learned=size_with_floor(0.16))
    for text in texts_of(subject):
        assert re.search(r"Near the threshold: it could as well be a measurement\. .*68%: ", text)
    table = latex_table("Q", subject.summary)
    assert re.search(r"verdict near its threshold &  & \$[\d.]+\^\{\+", table)


@pytest.mark.parametrize(
    ("other", "words", "agree"),
    [
        (size_at(15.6), "The pretrained estimator agrees, within the 68% intervals.", True),
        (size_at(16.2), "The pretrained estimator disagrees on the disk's size", False),
        (lambda at: np.ones_like(at["log_radius"]), "another verdict on the disk's size", True),
    ],
)
def test_one_sentence_says_whether_another_estimator_agrees(other, words, agree):
    subject = subject_of(learned=size_at(15.5), pretrained=other)
    terminal, page = texts_of(subject)
    assert words in terminal
    assert terminal.count("Disk scale radius") == 1
    assert ("No check raised a warning" in page) == agree
    subject.summary["estimators"]["pretrained"]["checks_passed"] = False
    assert answer.agreement(subject.summary)[0].endswith("failed its checks.")


def test_two_directions_agree_across_north():
    def toward(angle_deg):
        return lambda at: np.exp(20 * np.cos(np.radians(at["position_angle_deg"] - angle_deg)))

    assert answer.agreement(subject_of(learned=toward(355), pretrained=toward(5)).summary)[1]
    assert not answer.agreement(subject_of(learned=toward(330), pretrained=toward(30)).summary)[1]


@pytest.mark.parametrize(("centre", "piles_up"), [(0.35, True), (0.15, False), (0.0, False)])
def test_a_share_at_the_end_of_its_prior_is_named_beside_the_size(centre, piles_up):
    subject = subject_of(
        learned=lambda at: size_at(15.5)(at) * bell(at["unmicrolensed_share"], centre, 0.1)
    )
    terminal, page = texts_of(subject)
    assert ("piles up at 0.3," in terminal) == ("piles up at 0.3," in page) == piles_up
    if piles_up:
        cards = answer.answer_of(subject.summary)["cards"]
        assert [row.name for row in cards] == ["half_light_radius_cm", "unmicrolensed_share"]


def test_a_simulations_truth_is_whole():
    config = resolve_lens("quick", "HE0435", {}).model_copy(update={"simulation": Simulation()})
    subject = subject_of(config, learned=lambda at: bell(at["unmicrolensed_share"], 0, 0.1))
    summary = subject.summary
    assert summary["posterior"].keys() <= summary["truth"].keys()
    assert summary["truth"]["unmicrolensed_share"] == 0
    simulated = config.with_macro_model(summary["truth"]["stellar_mass_fraction"]).lens.images
    for name, image in config.lens.images.items():
        assert simulated[name].kappa == pytest.approx(image.kappa)
    assert "unknown" not in " ".join(texts_of(subject))


def test_a_published_size_is_converted_step_by_step():
    [found] = published.published_sizes(SimpleNamespace(**catalogue()["RXJ1131-1231"].table))
    assert found.value == pytest.approx(1.29e15 * 2.436 * 0.625 ** (4 / 3) * 2**0.5, rel=0.01)
    assert np.log10([found.low, found.high]) - np.log10(found.value) == pytest.approx([-0.2, 0.2])


def test_the_benchmark_lists_every_published_size_and_the_figures_most(capsys):
    compared.main()
    assert capsys.readouterr().out.count("slope 4/3 from") == 16
    lenses = [SimpleNamespace(**entry.table) for entry in catalogue().values()]
    assert sum(len(published.published_sizes(lens)) for lens in lenses) == 14


def test_published_sizes_are_their_authors(shared_data):
    table = pd.read_csv(shared_data / "lenses/sizes.csv").fillna({"plus_dex": 0, "minus_dex": 0})
    for lens, sizes in published.SIZES.items():
        for size in sizes:
            [row] = table[(table.lens == lens) & (table.log_size_cm == size.log_cm)].itertuples()
            assert row.paper.startswith(size.paper.split()[0])
            assert re.search(r"\d{4}", row.paper)[0] in size.paper
            assert (row.plus_dex, row.minus_dex) == (size.errors_dex or (0, 0))
            assert size.radius in row.definition
            assert row.rest_wavelength_A.endswith(str(size.wavelength))
