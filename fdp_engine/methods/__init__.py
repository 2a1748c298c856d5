"""The audit methods. Each splits the rows of one source, learns on one part and counts on the other."""
