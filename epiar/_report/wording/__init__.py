"""What each kind of analysis says about itself."""
