"""Internal: what turns a message's bytes into the frame that a tap sees."""
