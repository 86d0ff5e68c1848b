"""How any step behaves as it runs: its errors, progress lines, threads and whole-or-nothing outputs."""
