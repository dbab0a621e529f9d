"""Devices on Modbus TCP as the plant."""
