"""Files in and out: problems, results, reports and exported controllers."""
