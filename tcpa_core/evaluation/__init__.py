"""A simulated market, brute-force truth and error measures. The core never imports this package."""
