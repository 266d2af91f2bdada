"""Pictures and self-contained pages, made from a finished or running folder."""
