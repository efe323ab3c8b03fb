"""The default SOH estimator: what cells lose as they age, refined by the check-ups of one type."""
