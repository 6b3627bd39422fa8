"""The ZIP, the wheel and the demo, each used from outside the checkout."""

import configparser
import json
import os
import shutil
import sys
import zipfile

import pytest
from checkout import ROOT
from qgis.core import QgsApplication
from running import GEORGIA, call, saved_styles


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    """A folder with the ZIP unpacked, as the plugin manager would."""
    folder = tmp_path_factory.mktemp("profile")
    with zipfile.ZipFile(
        call(sys.executable, ROOT / "scripts" / "package", folder).strip()
    ) as archive:
        assert {name.split("/")[0] for name in archive.namelist()} == {"gwr_toolbox"}
        archive.extractall(folder / "plugins")
    return folder


def test_the_zip_runs_in_qgis_process(profile):
    folder = f"{QgsApplication.prefixPath()}/bin"
    program = (
        shutil.which("qgis_process.bin", path=folder) or "qgis_process"
    )  # Debian 12's wrapper is broken
    places = {"QGIS_PLUGINPATH": profile / "plugins", "QGIS_CUSTOM_CONFIG_PATH": profile / "config"}
    environment = {**os.environ, **places, "PATH": f"{folder}:/usr/bin:/bin"}
    call(program, "plugins", "enable", "gwr_toolbox", env=environment)
    arguments = [
        f"INPUT={GEORGIA['INPUT']}",
        "RESPONSE=PctBach",
        "PREDICTORS=PctFB",
        "PREDICTORS=PctRural",
        f"OUTPUT={profile / 'out.gpkg'}",
    ]
    printed = call(program, "run", "gwr:regression", "--json", "--", *arguments, env=environment)
    assert json.loads(printed)["results"]["N_USED"] == 159
    assert saved_styles(profile / "out.gpkg")["Coefficient of PctFB"]
    arguments = [f"INPUT={profile / 'out.gpkg'}", "FIELD=dx_PctRural", "SAVE=true"]
    call(program, "run", "gwr:style", "--", *arguments, env=environment)
    styles = saved_styles(profile / "out.gpkg")
    assert (len(styles), [name for name in styles if styles[name]]) == (
        13,
        ["Gradient of PctRural"],
    )
    arguments = [f"INPUT={profile / 'out.gpkg'}", f"OUTPUT={profile / 'figure.svg'}"]
    printed = call(program, "run", "gwr:figure", "--", *arguments, env=environment)
    assert "change in PctBach" in (profile / "figure.svg").read_text()
    assert "uncorrected" not in printed


def test_the_toolbox_loads_and_unloads_without_scipy(profile):
    script = """
import sys
sys.modules.update(scipy=None, numpy=None, jinja2=None, matplotlib=None)
from qgis.core import QgsApplication
application = QgsApplication([], False, ".")
import gwr_toolbox
plugin = gwr_toolbox.classFactory(None)
for step in (plugin.initProcessing, plugin.initProcessing, plugin.unload, plugin.initProcessing):
    step()
    print(bool(application.processingRegistry().algorithmById("gwr:regression")), flush=True)
plugin.unload()
"""
    assert call(sys.executable, "-c", script, cwd=profile / "plugins").split() == [
        "True",
        "True",
        "False",
        "True",
    ]


def test_the_wheel_gives_the_engine_without_qgis(tmp_path):
    ignored = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, tmp_path / "any name", ignore=ignored)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    call(*pip, "--target", tmp_path / "site", tmp_path / "any name")
    script = """
import sys
sys.modules.update(qgis=None, PyQt5=None, osgeo=None)
import numpy as np
from gwr_toolbox import engine
u, x = np.random.default_rng(0).random((2, 50))
print(engine.fit(u, x, 3 * u * x, bandwidth=20).gradients[0, 1, 0].round(6), engine.__file__)
"""
    printed = call(sys.executable, "-c", script, cwd=tmp_path / "site")
    assert printed.startswith(f"3.0 {tmp_path / 'site'}")


def test_the_two_version_numbers_agree():
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt")
    assert f'version = "{metadata["general"]["version"]}"' in (ROOT / "pyproject.toml").read_text()


def test_the_demo_leaves_its_three_files(tmp_path):
    printed = call(sys.executable, ROOT / "scripts" / "demo.py", tmp_path)
    for name in ("georgia_gwr.gpkg", "map.png", "report.html"):
        assert str(tmp_path / name) in printed
        assert (tmp_path / name).stat().st_size > 20_000
