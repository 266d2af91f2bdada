"""Statistics of a stream of frames: their mean, and how far it can be trusted."""
