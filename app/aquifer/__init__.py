"""What aquifers need: wells."""
