"""Works out whether the daemon is alive and ready, and what is wrong with it."""
