"""One run: its folder, its loop over the stream, its outputs and its checkpoint."""
