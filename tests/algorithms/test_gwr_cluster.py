"""The algorithms' SCHEDULER."""

import socket
import sys

import pytest
from dask_cluster import jobs_done
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine import dask_workers
from qgis.core import QgsProcessingException
from running import CLEAN_RSS, houses, run

pytestmark = pytest.mark.usefixtures("plugin")


def test_the_algorithms_take_an_address(plugin, client, tmp_path):
    address, before = client.scheduler.address, sum(jobs_done(client))
    fitted = houses(SCHEDULER=address, MODEL=tmp_path / "m.gwr")
    assert fitted["RSS"] == pytest.approx(CLEAN_RSS)
    between, test = sum(jobs_done(client)), {"MODEL": fitted["MODEL"], "REPLICATES": 49}
    assert run("gwr:test", {**test, "SCHEDULER": address}) == run("gwr:test", test)
    assert before < between < sum(jobs_done(client))


def test_an_unreachable_scheduler_is_named_and_nothing_is_written(plugin, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(
            QgsProcessingException, match=f"No Dask scheduler answered at “{address}"
        ):
            houses(SCHEDULER=address, OUTPUT=tmp_path / "out.gpkg")
    assert not list(tmp_path.iterdir())


def test_without_dask_the_message_says_what_to_install(plugin, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, dask_workers.__name__)
    monkeypatch.delattr(engine, "dask_workers")
    assert houses()["RSS"] == pytest.approx(CLEAN_RSS)
    with pytest.raises(QgsProcessingException, match="needs the Python package distributed"):
        houses(SCHEDULER="tcp://127.0.0.1:1")


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("http", "is a web page"),
        ("tls", "needs certificates"),
        ("ws", "No Dask"),
        ("tpc", "No Dask"),
    ],
)
def test_a_wrong_address_is_explained_and_the_next_one_works(client, scheme, message):
    address = client.scheduler.address
    with pytest.raises(QgsProcessingException, match=message) as failure:
        houses(SCHEDULER=address.replace("tcp", scheme))
    assert "Traceback" not in str(failure.value)
    assert "connecting" not in [other.status for other in type(client)._instances]
    assert houses(SCHEDULER=address)["RSS"] == pytest.approx(CLEAN_RSS)
