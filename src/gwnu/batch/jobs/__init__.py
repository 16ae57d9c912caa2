"""Runs tasks on threads, processes or a cluster, and resumes after an interruption."""
