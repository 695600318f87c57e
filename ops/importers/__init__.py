"""The parts of a table of history: its columns, times, teams, jobs and demand."""
