"""Reference points and rebuilding times, for any stock, from its own hooks."""
