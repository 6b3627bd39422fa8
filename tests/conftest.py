import gc

import checkout
import pytest
from hypothesis import settings

package = checkout.load()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def plugin(qgis_app, qgis_processing, qgis_iface):
    instance = package.classFactory(qgis_iface)
    instance.initProcessing()
    yield instance
    instance.unload()
    close_leaked_layers()


def close_leaked_layers():
    """QGIS never frees a failed run's frames, and closing their files after it has gone crashes."""
    from qgis.core import QgsMapLayer, QgsProcessingContext
    from qgis.PyQt import sip

    for held in gc.get_objects():
        leaked = type(held) is QgsProcessingContext or issubclass(type(held), QgsMapLayer)
        if leaked and not sip.isdeleted(held) and sip.ispyowned(held):
            sip.delete(held)


@pytest.fixture
def opened(plugin):
    """Open a source as the desktop does, into the project."""
    from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer

    def open_layer(source, provider="ogr", name="result"):
        kind = QgsRasterLayer if provider == "gdal" else QgsVectorLayer
        layer = kind(str(source), name, provider)
        assert layer.isValid(), source
        return QgsProject.instance().addMapLayer(layer)

    yield open_layer
    QgsProject.instance().clear()


@pytest.fixture(params=["GDAL's exceptions off", "GDAL's exceptions on"])
def either_gdal(request):
    from osgeo import gdal, ogr

    def switch(on):
        for module in (ogr, gdal) if not on else (gdal, ogr):
            module.UseExceptions() if on else module.DontUseExceptions()

    before = gdal.GetUseExceptions()
    switch(request.param.endswith("on"))
    yield
    switch(before)


@pytest.fixture(scope="session")
def postgis():
    from postgis_server import started

    with started() as server:
        yield server


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    from dask_cluster import connected

    with connected(tmp_path_factory.mktemp("installed")) as own:
        yield own
