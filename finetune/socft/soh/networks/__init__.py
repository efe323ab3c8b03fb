"""The networks that read SOH from a charge."""
