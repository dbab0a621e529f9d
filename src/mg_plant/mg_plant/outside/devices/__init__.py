"""How real devices are read and commanded safely, whatever their protocol."""
