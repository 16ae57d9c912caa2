"""What gwnu writes: results, notices, and their summaries for people."""
