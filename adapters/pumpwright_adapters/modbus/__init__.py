"""Modbus TCP and RTU, through pymodbus."""
