"""Reading what users pass: numbers, arrays, labels, groups and the matrix A."""
