"""Find certificates for the verifier."""
