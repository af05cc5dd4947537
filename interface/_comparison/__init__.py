"""`compare`: runs methods on problems, and judges their iterates."""
