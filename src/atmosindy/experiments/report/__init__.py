"""The workflow's tables and figures, the paper's among them."""
