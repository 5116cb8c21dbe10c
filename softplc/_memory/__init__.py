"""The register tables, and the ways to name and type what is in them."""
