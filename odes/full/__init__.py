"""The large-deviation action on the full p(s, u)."""
