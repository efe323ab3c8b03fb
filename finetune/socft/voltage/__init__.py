"""Terminal voltage: the task, its networks, and driving range."""
