"""Moved."""  # FORWARD

from fabisearch_cli.study.roster import only as only
