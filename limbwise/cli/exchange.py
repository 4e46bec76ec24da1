"""Commands that bring data in and take results out."""
