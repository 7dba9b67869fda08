"""The AC problem in polar voltages."""
