"""The study of docs/findings.md: its plan, its runs, and what is made of them."""
