"""Find proofs over frequency, which `certune.verify.frequency` explains and checks."""
