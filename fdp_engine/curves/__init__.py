"""Trade-off curves as polygons, and the Gaussian curve nearest to one."""
