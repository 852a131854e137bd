"""The analyses of a study, which `fabisearch group` runs on its finished runs."""
