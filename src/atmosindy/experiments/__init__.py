"""What only the workflow needs: its data, its studies and its report."""
