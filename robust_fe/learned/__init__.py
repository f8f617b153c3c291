"""The network behind the `learned` method. Only `training` imports torch."""
