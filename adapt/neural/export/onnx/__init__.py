"""An adapted Parakeet for the runtimes that stand on ONNX."""
