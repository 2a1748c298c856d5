"""Says what leaks in a violation, and guesses why. It runs after the verdict and draws no random numbers."""
