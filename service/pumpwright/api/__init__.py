"""The Python interface. Use it through `import pumpwright`."""
