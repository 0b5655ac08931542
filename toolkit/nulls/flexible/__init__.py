"""The regression behind ``regressor="flexible"``: smooth, nonlinear and free of tuning."""
