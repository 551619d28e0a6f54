"""The valuation of a batch of members. Nothing here touches a file."""
