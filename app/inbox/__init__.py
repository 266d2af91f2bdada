"""From the paths that a case names to frames in their order. All waiting for files happens here."""
