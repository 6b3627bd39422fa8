"""Every public name is documented, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest
from gwr_toolbox import engine

PUBLIC = {name: getattr(engine, name) for name in engine.__all__}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
RECORDS = {name: value for name, value in PUBLIC.items() if dataclasses.is_dataclass(value)}
# Fields that the plugin uses and scripts should not.
UNDOCUMENTED = {"recipe", "inference", "threads", "test_df"}


def run_examples(documented, variables):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(documented), variables, "", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test, clear_globs=False)
    assert attempted and not failed
    return test.globs


def section(documented, title):
    return re.search(
        rf"{title}\n-+\n(.*?)(\n\n\w[\w ]*\n-+\n|$)", inspect.getdoc(documented), re.S
    )[1]


@pytest.mark.parametrize(
    "documented",
    [*FUNCTIONS.values(), engine.Fit.predict, engine.Fit.summary],
    ids=lambda f: f.__name__,
)
def test_examples_run_and_parameters_are_described(documented, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(documented, run_examples(engine.fit, {}))
    headings = re.findall(r"(?m)^\S[^:\n]*", section(documented, "Parameters"))
    described = set(re.findall(r"\w+", " ".join(headings)))
    assert set(inspect.signature(documented).parameters) - {"self"} == described
    assert documented is engine.save or section(documented, "Returns")


@pytest.mark.parametrize("name", RECORDS)
def test_attributes_are_described(name):
    record = RECORDS[name]
    texts = [section(kind, "Attributes") for kind in record.__mro__ if kind in RECORDS.values()]
    fields = {field.name for field in dataclasses.fields(record) if field.name[0] != "_"}
    assert fields - UNDOCUMENTED - set(re.findall(r"\w+", " ".join(texts))) == set()
