"""All that the QGIS side may import beyond the public names. Scripts must not rely on it."""

from .bandwidth.limits import typical_window
from .base.arrays import Array
from .base.forecast import Forecast, sharing
from .base.messages import listing, quoted
from .base.progress import Progress, ProgressBar
from .base.running import in_stages, running
from .comparison import AS_ACCURATE, AS_GOOD, ESTIMATORS, with_one_bandwidth
from .inference.classification import Classification, classification
from .inference.criteria import WORTHWHILE, Goodness
from .inference.estimates import Estimates, critical_t, t_at_level
from .inference.residuals import NEIGHBOURS, OUTLYING
from .model.data import INTERCEPT
from .model.term_spec import PerTerm
from .results.site_check import left_out_means
from .results.spatial_errors import add_spatial_errors
from .results.table import SPREAD, significant_signs, table_cells
from .simulation import Simulated, simulate
from .smoothers.curvature import quadratic_seconds
from .smoothers.robust import FULL_UP_TO, NONE_FROM
from .spatial.dispatch import dask_support
from .spatial.space import EARTH_RADIUS, Places, Space
from .storage import archive
from .storage.model_file import write_model
from .storage.reading import read_model
from .summary import weights_at
