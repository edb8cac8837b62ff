"""The rate equations for p_t(s, u)."""
