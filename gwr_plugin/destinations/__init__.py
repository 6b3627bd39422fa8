"""Where outputs go. Each is written aside, reopened and checked, and only then put in place."""
