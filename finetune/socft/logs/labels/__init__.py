"""From logs to labelled runs."""
