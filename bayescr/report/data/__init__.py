"""What a report is to say: its primary estimand, and the numbers that its parts share."""
