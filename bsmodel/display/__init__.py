"""How objects print, in a terminal and in a notebook."""
