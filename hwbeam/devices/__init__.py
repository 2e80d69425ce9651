"""What hwbeam talks to: boards, their simulation, and instruments."""
