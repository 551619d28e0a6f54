"""The note for the accounts under IAS 19 or PSAK 219, which is built on the gain and loss."""
