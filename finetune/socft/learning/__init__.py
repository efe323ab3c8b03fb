"""Networks and tasks in general, and how they are trained. It names no task."""
