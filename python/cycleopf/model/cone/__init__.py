"""The branch-flow SOCP, what tightens it, and the proofs that its multipliers give."""
