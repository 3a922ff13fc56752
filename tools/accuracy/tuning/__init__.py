"""Choose the gauge's tuned entries, and measure what each mechanism is worth. docs/accuracy.md has the method."""
