"""All that the QGIS side may import beyond the public names. Scripts must not rely on it."""

from .bandwidth.criteria import Goodness
from .base.arrays import Array
from .base.calibration import WORTHWHILE
from .base.messages import listing, quoted
from .cluster import dask_support
from .comparison import AS_ACCURATE, AS_GOOD, ESTIMATORS, with_one_bandwidth
from .cost import quadratic_seconds
from .driver import add_spatial_errors
from .geometry.space import EARTH_RADIUS, Places, Space
from .gwr.smoother import FULL_UP_TO, NONE_FROM
from .inference.residuals import NEIGHBOURS, OUTLYING, Classification, classification
from .inference.significance import Estimates, critical_t, t_at_level
from .model.data import INTERCEPT
from .results.table import SPREAD, significant_signs, table_cells
from .run.progress import Forecast, Progress, ProgressBar, sharing
from .run.running import in_stages, running
from .simulation import Simulated, simulate
from .storage import archive
from .storage.model_file import write_model
from .storage.reading import read_model
from .summary import weights_at
