"""Linear systems in doubles: closing loops, responses, poles, sampling and simulation."""
