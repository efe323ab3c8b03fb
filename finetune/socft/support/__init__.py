"""What every layer needs: the cache, parallel jobs, progress and TOML files."""
