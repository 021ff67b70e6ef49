"""Files in and out: what people save, read as requests or price histories, and results written as tables."""
