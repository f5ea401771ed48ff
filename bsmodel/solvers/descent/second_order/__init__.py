"""Newton and interior-point methods for a working set on which sweeps crawl."""
