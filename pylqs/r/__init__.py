"""R from Python, over rpy2. R starts at the first call of one of these functions, not at import."""

from pylqs.r.comparison import compare
from pylqs.r.exposure import expose
from pylqs.r.tables import dataset

__all__ = ["compare", "dataset", "expose"]
