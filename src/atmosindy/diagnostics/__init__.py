"""What a stored equation does on data: its terms as fields, and its scores."""
