"""Arrays in, arrays out: gamma shape mathematics, marginal likelihoods and their gradients."""
