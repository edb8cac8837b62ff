"""The conditional dynamic approximation (Machado, González-García and Mulet 2025) on one K-SAT formula."""
