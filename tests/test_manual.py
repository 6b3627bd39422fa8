"""The manual's Python examples run, and its links lead somewhere."""

import re
import shutil

import pytest
from checkout import ROOT
from gwr_toolbox.gwr_plugin.menu import load_sample
from gwr_toolbox.gwr_plugin.resources import SAMPLES
from qgis.core import QgsProcessingModelAlgorithm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page.name: blocks
    for page in PAGES
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run(name, opened, tmp_path, monkeypatch):
    if name == "tutorial.md":  # its reader has loaded the sample from the menu
        load_sample()
    else:
        shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    variables = {}
    for block in EXAMPLES[name]:
        exec(block, variables)
    assert variables.keys() & {"fit", "results"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")([^)#"]+)', page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_parameter_and_output_is_documented(plugin, qgis_app):
    text = (ROOT / "docs" / "algorithms.md").read_text(encoding="utf-8")
    for algorithm in qgis_app.processingRegistry().providerById("gwr").algorithms():
        parts = [*algorithm.parameterDefinitions(), *algorithm.outputDefinitions()]
        assert algorithm.id() in text
        if isinstance(algorithm, QgsProcessingModelAlgorithm):
            continue
        assert [part.name() for part in parts if f"`{part.name()}`" not in text] == []
