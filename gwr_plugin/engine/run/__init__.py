"""The run under way: its progress, its forecast of time, and its threads."""
