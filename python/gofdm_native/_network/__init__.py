"""From a table of stations or of links to a scenario."""
