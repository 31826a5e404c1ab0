"""Network and linear model definitions, and their ONNX export."""
