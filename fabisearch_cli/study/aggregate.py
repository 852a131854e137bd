"""Forward to `segments`."""  # FORWARD

from fabisearch_cli.study.segments import Aggregate, Hub, aggregate
from fabisearch_cli.study.segments import HemisphereShare as Share

__all__ = ["Aggregate", "Hub", "Share", "aggregate"]
