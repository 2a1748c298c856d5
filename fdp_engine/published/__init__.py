"""The algorithms of Askin et al., "General-Purpose f-DP Estimation and Auditing in a Black-Box Setting"."""
