"""What the tests share: real processes, sample profiles and reference answers."""
