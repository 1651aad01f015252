"""Reports: what they say, and that labels stay text in every format."""

import html
import inspect
import pickle
import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import NAMES, fit, make, make_data
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import skzi
from skzi._runtime.reports.blocks import width_of
from skzi.metrics import log_likelihood_scorer, quantile_residuals
from skzi.stats import report_models

X, Y = make_data()
LABELS = [
    "a_b",
    "50%",
    "$x$",
    "<b>",
    "a|b",
    "Köln 地点 β",
    r"\input{x} #&^~ *y* [z](u)",
    "long " * 20 + ".",
]


@pytest.fixture(scope="module")
def odd():
    """Two reports whose terms and models have the odd labels for names."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(150, len(LABELS))), columns=LABELS)
    model = skzi.PoissonRegressor().fit(frame, Y)
    return model.report(), report_models(dict.fromkeys(LABELS, model), ratios=True)


def line_of(report, label):
    """The words after a label, in the first line that begins with it."""
    return re.search(rf"^{re.escape(label)} +(.*)", str(report), re.MULTILINE)[1].split()


@pytest.mark.parametrize("name", NAMES)
def test_every_estimator_reports_in_80_columns(name, y, monkeypatch):
    with pytest.raises(NotFittedError):
        make(name).report()
    model = fit(make(name), X, y)
    text = str(model.report())
    assert max(map(len, text.splitlines())) <= 80
    assert "dose" in text and line_of(text, "Rows:") == ["150"] and not re.search(r"\bnan\b", text)
    assert str(pickle.loads(pickle.dumps(model)).report()) == text
    monkeypatch.setenv("COLUMNS", "80")
    table = model.summary()
    assert "..." not in repr(table) and all(column in repr(table) for column in table)


def test_the_numbers_are_those_of_the_model():
    data = X.assign(count=Y, herd=np.arange(150) % 15)
    model = skzi.ZIPoissonEM(formula="count ~ dose + (1 | herd)", zero_formula="site").fit(data)
    report, row = model.report(coverage=0.9), model.summary(coverage=0.9).loc["count", "dose"]
    coef, stderr, *_, low, high = line_of(report, "dose")
    expected = row[["coef", "stderr", "ci_low", "ci_high"]]
    assert [coef, stderr, low, high] == [f"{value:.3f}" for value in expected]
    assert line_of(model.report(ratios=True), "dose")[0] == f"{np.exp(row['coef']):.3f}"
    assert line_of(report, "Zeros:")[0] == str((Y == 0).sum())
    assert line_of(report, "AIC:")[0] == f"{model.aic_:.2f}"
    deviation = model.variance_components_["estimate"].iloc[0]
    assert line_of(report, "herd: sd(intercept)")[0] == f"{deviation:.3f}"
    for words in "zero-inflated Poisson", model.formula, "~ site", "herd (15)", "90% low", "Errors":
        assert words in str(report)


def test_small_units_keep_their_digits_and_clusters_their_degrees_of_freedom():
    model = skzi.PoissonRegressor().fit(X[["dose"]] * 1e5, Y, groups=np.arange(150) % 6)
    coef, _, _, df, *_ = line_of(model.report(), "dose")
    assert float(coef) == pytest.approx(model.coef_[0], rel=0.02) and float(df) <= 5


def test_silenced_warnings_are_reported_until_the_next_fit():
    model = skzi.PoissonRegressor()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(X.assign(twice=2 * X["dose"]), Y)
    assert "RedundantColumnWarning: Redundant columns" in str(model.report())
    assert "Warning" not in str(model.fit(X, Y).report())


def test_models_side_by_side():
    plain, hurdle = skzi.PoissonRegressor(features=["dose"]), skzi.HurdleRegressor()
    models = {"plain": make_pipeline(plain).fit(X, Y), "hurdle": hurdle.fit(X, Y)}
    report = report_models(models)
    assert line_of(report, "dose") == [f"{each.coef_[0]:.3f}***" for each in (plain, hurdle)]
    assert len(line_of(report, "noise")) == 1 and "compare" not in str(report)
    plain.fit(X[:99], Y[:99])
    assert "Do not compare the criteria" in str(report_models(models))
    with pytest.raises(ValueError, match="dict of fitted models"):
        report_models([plain])
    with pytest.raises(ValueError, match="not logs of ratios"):
        report_models({"probit": skzi.OrdinalProbit().fit(X, Y)}, ratios=True)


def test_labels_stay_text_in_print_and_in_html(odd):
    for report in odd:
        assert max(map(width_of, str(report).splitlines())) <= 80
        assert all(label in str(report) for label in LABELS[:-1])
        page = report.to_html()
        assert report._repr_html_() in page and "tex2jax_ignore" in page and "<b>" not in page
        assert all(f">{html.escape(label)}</td>" in page for label in LABELS)


def test_labels_stay_text_in_markdown(odd):
    markdown = pytest.importorskip("markdown")
    for report in odd:
        page = markdown.markdown(report.to_markdown(), extensions=["tables"])
        cells = re.findall("<td[^>]*>([^<]*)</td>", page)
        assert set(LABELS) <= set(map(html.unescape, cells)) and "$" not in page


def test_labels_stay_text_in_latex(odd, tmp_path):
    source = "".join(report.to_latex() for report in odd)
    for escaped in r"a\_b", r"50\%", r"\$x\$", r"\textless{}b\textgreater{}", r"a\textbar{}b":
        assert escaped in source
    if shutil.which("pdflatex"):
        document = rf"\documentclass{{article}}\begin{{document}}{source}\end{{document}}"
        (tmp_path / "report.tex").write_text(document, encoding="utf-8")
        command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "report.tex"]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
        assert b"Overfull" not in log


def snails():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.random(200), "b": rng.random(200), "g": np.arange(200) // 10})
    rate = np.exp(1 + data["a"] + rng.normal(0, 0.5, 20)[data["g"]])
    return data.assign(n=rng.poisson(rate) * (rng.random(200) > 0.3))


def test_a_report_has_each_part_s_own_formula_as_it_was_fitted():
    model = skzi.ZIPoissonEM(formula="n ~ a | b", random="g").fit(snails())
    text = str(model.set_params(formula="n ~ b").report())
    assert re.search(r"Formula: +n ~ a \+ \(1 \| g\)\nZero formula: +~ b\n", text)


def test_models_side_by_side_share_the_rows_that_mean_the_same():
    formulas = "a * b + ns(g, knots=c(2, 5, 9, 11))", "b * a + ns(g, knots=c(4, 8, 12, 16))"
    models = {
        k: skzi.PoissonRegressor(formula=f"n ~ {f}").fit(snails()) for k, f in enumerate(formulas)
    }
    labels = [
        line.split("|")[1].strip()
        for line in report_models(models).to_markdown().splitlines()
        if "|" in line
    ]
    labels = [label.replace("\\", "") for label in labels]
    assert labels.count("a:b") == 1 and "b:a" not in labels and labels.count("ns(g)_1") == 2


def test_a_pipeline_must_not_change_a_response_that_it_passes_on():
    data, scaler = snails(), MinMaxScaler().set_output(transform="pandas")
    pipeline = make_pipeline(scaler, skzi.TwoPartRegressor(formula="n ~ a"))
    with pytest.raises(ValueError, match="changed the response 'n'"):
        pipeline.fit(data)
    pipeline.fit(data, data["n"])
    with pytest.raises(ValueError, match="changed the response 'n'"):
        pipeline.score(data)
    assert log_likelihood_scorer(pipeline, data) == log_likelihood_scorer(pipeline, data, data["n"])


@pytest.mark.parametrize(
    "function",
    [skzi.stats.check_fit, skzi.stats.vuong_test, quantile_residuals, skzi.plots.plot_mean_curve],
)
def test_functions_list_the_values_that_come_with_each_row(function):
    assert {"exposure", "trials"} <= set(inspect.signature(function).parameters)
    assert "exposure" in inspect.getdoc(function)
