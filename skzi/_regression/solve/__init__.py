"""From a `Problem` to its `Maximum`. `search` leads; the other files serve it."""
