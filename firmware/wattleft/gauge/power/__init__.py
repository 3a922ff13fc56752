"""The power limiter."""
