"""Work on many events at once: on every core or on a cluster, and resumed if interrupted."""
