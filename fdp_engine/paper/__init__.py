"""The estimators of Askin et al. as published: PLRT, its densities, and the k-NN BayBox."""
