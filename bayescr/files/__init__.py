"""Files in and out: every format that analysts save, read by one reader."""
