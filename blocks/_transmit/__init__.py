"""Schneider's transmit blocks: XMIT and XXMIT on one engine, and RTXMIT."""
