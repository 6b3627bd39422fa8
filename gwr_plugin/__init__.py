"""The plugin behind the algorithms: engine, layers, maps and report."""
