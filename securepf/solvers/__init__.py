"""Internal: central power flow, the reference that protocols are measured against."""
