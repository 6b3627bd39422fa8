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
