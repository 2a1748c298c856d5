"""What the guarantee rests on."""
