"""The paper's algorithm as it is written: slow, general, and the oracle for the solver."""
