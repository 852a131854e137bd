"""The dynamics of a study: measures of each run, and the states that its segments fall into."""
