"""The questions that walks answer, a module each."""
