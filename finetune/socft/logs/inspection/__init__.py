"""What `socft inspect` says and writes."""
