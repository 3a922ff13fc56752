"""Choose the gauge's tuned entries, and measure what each of its mechanisms is worth. docs/accuracy.md has the method."""
