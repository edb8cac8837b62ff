"""One row a run, and what is estimated from rows."""
