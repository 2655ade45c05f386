"""Models of the losses of bars, which give VaR and ES."""
