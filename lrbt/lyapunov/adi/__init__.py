"""The low-rank alternating direction implicit (ADI) iteration."""
