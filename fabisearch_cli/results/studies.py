"""Moved."""  # FORWARD

from fabisearch_cli.results.current import SimulationStudy, finished_studies, read_dataset

Study = SimulationStudy
__all__ = ["Study", "finished_studies", "read_dataset"]
