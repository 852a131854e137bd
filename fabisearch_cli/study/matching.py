"""Moved."""  # FORWARD

from fabisearch_cli.study.clock import f1 as f1
from fabisearch_cli.study.clock import n_matched as n_matched
