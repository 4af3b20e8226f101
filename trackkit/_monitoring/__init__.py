"""The loop in which a monitor watches the filter, and an alarm reinitialises it."""
