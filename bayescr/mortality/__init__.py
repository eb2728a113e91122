"""Population mortality under misattribution (Ha 2011, chapter IV)."""

from bayescr.mortality._lead_time import LeadTime
from bayescr.mortality._registry import Registry
from bayescr.mortality._trend import Trend

__all__ = ["LeadTime", "Registry", "Trend"]
