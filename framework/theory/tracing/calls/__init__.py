"""One file for each kind of call: how it is answered, and what the answer is known to satisfy."""
