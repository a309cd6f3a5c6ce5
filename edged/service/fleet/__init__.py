"""`[fleet]`: following the other gateways, whose messages reach our broker through bridges."""
