"""What chunkmorph shares with the program that it runs in: forks, warnings and the start method."""
