"""What a job leaves behind: its folder, and the files in it."""
