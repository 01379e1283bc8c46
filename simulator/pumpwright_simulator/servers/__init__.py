"""Real OPC UA and Modbus servers in front of a simulated plant, on loopback only."""
