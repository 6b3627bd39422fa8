"""The temporal controller shows each feature in its own frame, in any time zone."""

import json
import os
import sys

import pytest
from checkout import ROOT
from running import call

# Qt reads the zone once, so each needs a process of its own.
SCRIPT = """
import json, sys
from datetime import datetime
import headless
headless.start()
from qgis.core import *
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime
from gwr_toolbox.gwr_plugin.layers.reading.dates import in_years
from gwr_toolbox.gwr_plugin.maps.timing import set_timing

layer = QgsVectorLayer("Point?field=years:double&field=text:string", "panel", "memory")
for text in sys.argv[1:]:
    feature = QgsFeature(layer.fields())
    feature.setAttributes([in_years(datetime.fromisoformat(text)), text])
    layer.dataProvider().addFeature(feature)
set_timing(layer, "years", False)
context, shown = QgsVectorLayerTemporalContext(), {}
context.setLayer(layer)
for month in {text[:7] for text in sys.argv[1:]}:
    start = QDateTime(QDate(int(month[:4]), int(month[5:]), 1), QTime(0, 0), Qt.TimeSpec.UTC)
    frame = QgsDateTimeRange(start, start.addMonths(1), True, False)
    test = layer.temporalProperties().createFilterString(context, frame)
    shown[month] = [f["text"] for f in layer.getFeatures(QgsFeatureRequest(QgsExpression(test)))]
print(json.dumps(shown))
"""
FIRSTS = [f"2020-{month:02}-01" for month in range(1, 13)]
# Hours that Santiago, London and New York skipped, a month's last minute, and long ago.
TIMES = [*FIRSTS, "2020-09-06", "2020-03-29 01:30", "2020-03-08 02:30", "2020-07-31 23:59"]
TIMES += ["1950-07-01", "2050-01-01"]


@pytest.mark.parametrize("zone", ["America/Santiago", "Europe/London", "America/New_York"])
def test_each_monthly_frame_shows_its_own_month(zone):
    paths = os.pathsep.join([str(ROOT / "scripts"), os.environ.get("PYTHONPATH", "")])
    environment = {**os.environ, "TZ": zone, "PYTHONPATH": paths}
    shown = json.loads(call(sys.executable, "-c", SCRIPT, *TIMES, env=environment))
    assert shown == {month: [t for t in TIMES if t.startswith(month)] for month in shown}
    assert len(shown) == 14
