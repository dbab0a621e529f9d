"""Outside plants: a class in Python, an FMU or Modbus devices, each as a `Backend`."""
