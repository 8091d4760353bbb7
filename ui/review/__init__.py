"""The review of a result: its verdicts, its tie points on the map, and the tools that edit them."""
