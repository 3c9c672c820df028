"""`fit`, the `Fit` that it returns, and saving and loading."""
