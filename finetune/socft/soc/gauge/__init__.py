"""The default SOC estimator: a Kalman filter whose measurement model is a network."""
