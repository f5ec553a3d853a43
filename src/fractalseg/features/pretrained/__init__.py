"""Features from a pretrained network, DINOv2: its weights, its forward pass, and its tokens."""
